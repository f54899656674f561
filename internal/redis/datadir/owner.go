package datadir

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"redoubt/internal/disk"
)

// handToServer makes the staged files durable, and gives them an owner and a mode with which
// the server can use them. chosen is the owner that the operator asked for, or nil.
func (s *Stage) handToServer(names []string, chosen *disk.Owner) (disk.Owner, error) {
	dirInfo, err := os.Stat(s.dir)
	if err != nil {
		return disk.Owner{}, err
	}
	owner := s.defaultOwner(names, dirInfo)
	if chosen != nil {
		owner = *chosen
	}
	dirMode, fileMode := modesIn(dirInfo)
	err = filepath.WalkDir(s.path, func(path string, e fs.DirEntry, err error) error {
		if err != nil || path == s.path {
			return err
		}
		// An ordinary user may not belong to the directory's group, so only a chosen owner is enforced.
		if err := os.Lchown(path, owner.UID, owner.GID); err != nil && chosen != nil {
			return err
		}
		mode := fileMode
		if e.IsDir() {
			mode = dirMode
		}
		chmodErr := os.Chmod(path, mode)
		syncErr := disk.Sync(path)
		return errors.Join(chmodErr, syncErr)
	})
	return owner, err
}

// defaultOwner returns the owner of the old data, unless that is root, and else the owner of
// the directory. Only root can give files away, so any other user takes only the group.
func (s *Stage) defaultOwner(names []string, dirInfo fs.FileInfo) disk.Owner {
	owner := disk.OwnerOf(dirInfo)
	for _, name := range names {
		old, err := os.Stat(filepath.Join(s.dir, name))
		if err == nil && disk.OwnerOf(old).UID != 0 {
			owner = disk.OwnerOf(old)
			break
		}
	}
	if uid := os.Geteuid(); uid != 0 {
		owner.UID = uid
	}
	return owner
}

// modesIn returns the modes for new entries of a directory. The entries are open to the group
// if the directory is, as with a pod's fsGroup.
func modesIn(dirInfo fs.FileInfo) (dirMode, fileMode fs.FileMode) {
	groupMayWrite := dirInfo.Mode()&0o020 != 0
	sticky := dirInfo.Mode()&fs.ModeSticky != 0
	if groupMayWrite && !sticky {
		return 0o770, 0o660
	}
	return 0o700, 0o600
}
