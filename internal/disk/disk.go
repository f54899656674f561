// Package disk holds the local file operations that must survive a crash, and
// questions about space and ownership.
package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"time"
)

// Space is a file system's size and what an ordinary user may still fill.
type Space struct{ Total, Free int64 }

// SpaceAt measures the file system that holds path, or would hold it.
func SpaceAt(path string) (Space, error) {
	var st syscall.Statfs_t
	if err := syscall.Statfs(existing(path), &st); err != nil {
		return Space{}, fmt.Errorf("measure free space in %s: %w", path, err)
	}
	size := uint64(st.Bsize)
	return Space{Total: int64(st.Blocks * size), Free: int64(st.Bavail * size)}, nil
}

// existing is path, or its nearest ancestor that exists.
func existing(path string) string {
	for {
		if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) || filepath.Dir(path) == path {
			return path
		}
		path = filepath.Dir(path)
	}
}

// SameDevice reports whether two paths lie on one file system.
func SameDevice(a, b string) bool {
	infoA, errA := os.Stat(existing(a))
	infoB, errB := os.Stat(existing(b))
	return errA == nil && errB == nil && infoA.Sys().(*syscall.Stat_t).Dev == infoB.Sys().(*syscall.Stat_t).Dev
}

// Same reports whether two paths lead to one file.
func Same(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// Owner is a file's user and group.
type Owner struct{ UID, GID int }

// OwnerOf reads the owner from a file's details.
func OwnerOf(info fs.FileInfo) Owner {
	st := info.Sys().(*syscall.Stat_t)
	return Owner{UID: int(st.Uid), GID: int(st.Gid)}
}

// UserName names a user for messages. Containers often have only the number.
func UserName(uid int) string {
	if u, err := user.LookupId(strconv.Itoa(uid)); err == nil {
		return fmt.Sprintf("%s (uid %d)", u.Username, uid)
	}
	return fmt.Sprintf("uid %d", uid)
}

// Adopt gives a file that root made to the owner of its directory, so that one
// run under sudo does not lock the service's own user out.
func Adopt(path string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	info, err := os.Stat(filepath.Dir(path))
	if err != nil {
		return err
	}
	if owner := OwnerOf(info); owner.UID != 0 {
		return os.Lchown(path, owner.UID, owner.GID)
	}
	return nil
}

// MakeDir makes a private directory and its parents, durably.
func MakeDir(path string) error {
	if existing(path) == path {
		return nil
	}
	if err := MakeDir(filepath.Dir(path)); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return errors.Join(Adopt(path), Sync(filepath.Dir(path)))
}

// Sync makes a file's content, or a directory's entries, durable.
func Sync(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// WriteFile replaces a private file, so that a crash leaves the old content or
// the new.
func WriteFile(path string, data []byte) error {
	if err := MakeDir(filepath.Dir(path)); err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*.tmp")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.Write(data)
	if err := errors.Join(err, f.Sync(), f.Close(), Adopt(f.Name())); err != nil {
		return err
	}
	if err := os.Rename(f.Name(), path); err != nil {
		return err
	}
	return Sync(filepath.Dir(path))
}

// Scratch makes a file in dir that has no name, so that not even kill -9 can
// leave it behind.
func Scratch(dir string) (*os.File, error) {
	f, err := os.CreateTemp(dir, "scratch-*")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(f.Name()); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// SyncEarly syncs a growing file now and then, so that its last sync has little
// left to do. stop returns a failure, which the kernel reports only once.
func SyncEarly(f *os.File) (stop func() error) {
	done, result := make(chan struct{}), make(chan error, 1)
	go func() {
		var err error
		for ticker := time.Tick(250 * time.Millisecond); err == nil; err = f.Sync() {
			select {
			case <-ticker:
			case <-done:
				result <- nil
				return
			}
		}
		result <- err
	}()
	return func() error {
		close(done)
		return <-result
	}
}
