package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// Space is a file system's size and what an ordinary user may still fill.
type Space struct {
	Total, Free int64
	// NoInodes is set if no further file can be made, however many bytes are free.
	NoInodes bool
}

// SpaceAt measures the file system that holds path, or would hold it.
func SpaceAt(path string) (Space, error) {
	var st syscall.Statfs_t
	if err := syscall.Statfs(nearestExisting(path), &st); err != nil {
		return Space{}, fmt.Errorf("measure free space in %s: %w", path, err)
	}
	blockSize := uint64(st.Bsize)
	return Space{
		Total: int64(st.Blocks * blockSize),
		Free:  int64(st.Bavail * blockSize),
		// A file system with no fixed number of inodes says that it has none at all.
		NoInodes: st.Files > 0 && st.Ffree == 0,
	}, nil
}

// nearestExisting returns path if it exists, and otherwise its nearest ancestor that exists.
func nearestExisting(path string) string {
	for {
		_, err := os.Stat(path)
		parent := filepath.Dir(path)
		if !errors.Is(err, fs.ErrNotExist) || parent == path {
			return path
		}
		path = parent
	}
}

// SameDevice reports whether two paths lie on one file system.
func SameDevice(a, b string) bool {
	infoA, errA := os.Stat(nearestExisting(a))
	infoB, errB := os.Stat(nearestExisting(b))
	if errA != nil || errB != nil {
		return false
	}
	return infoA.Sys().(*syscall.Stat_t).Dev == infoB.Sys().(*syscall.Stat_t).Dev
}

// Same reports whether two paths lead to one file.
func Same(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	if errA != nil || errB != nil {
		return false
	}
	return os.SameFile(infoA, infoB)
}
