package datadir

import (
	"io/fs"
	"os"
	"path/filepath"

	"redoubt/internal/disk"
	"redoubt/internal/warning"
)

// access is the owner and the mode of a file.
type access struct {
	owner disk.Owner
	mode  fs.FileMode
}

// handToServer makes the staged files durable, and gives them an owner and a mode with which
// the server can use them. chosen is the owner that the operator asked for, or nil. It returns
// the owner that the files have.
func (s *Stage) handToServer(names []string, chosen *disk.Owner) (disk.Owner, warning.List, error) {
	dirInfo, err := os.Stat(s.dir)
	if err != nil {
		return disk.Owner{}, nil, err
	}
	owner := s.defaultOwner(names, dirInfo)
	if chosen != nil {
		owner = *chosen
	}
	dirMode, fileMode := modesIn(dirInfo)
	wanted := access{owner, fileMode}
	got := wanted
	err = filepath.WalkDir(s.path, func(path string, e fs.DirEntry, err error) error {
		if err != nil || path == s.path {
			return err
		}
		if e.IsDir() {
			_, err = handOver(path, access{owner, dirMode}, chosen != nil)
		} else {
			got, err = handOver(path, wanted, chosen != nil)
		}
		return err
	})
	return got.owner, s.compareAccess(got, wanted), err
}

// handOver sets a file's access as far as the file system allows, and returns what it then is.
func handOver(path string, wanted access, ownerIsChosen bool) (access, error) {
	chownErr := os.Lchown(path, wanted.owner.UID, wanted.owner.GID)
	if err := disk.UnlessFixed(os.Chmod(path, wanted.mode)); err != nil {
		return access{}, err
	}
	info, err := os.Stat(path)
	if err != nil {
		return access{}, err
	}
	got := access{disk.OwnerOf(info), info.Mode().Perm()}
	// An ordinary user may not belong to the directory's group, so only a chosen owner is enforced.
	if ownerIsChosen && chownErr != nil && got.owner != wanted.owner {
		return got, chownErr
	}
	return got, disk.Sync(path)
}

// compareAccess warns if the file system has kept modes or owners of its own.
func (s *Stage) compareAccess(got, wanted access) (warnings warning.List) {
	if got.mode&^wanted.mode&0o077 != 0 {
		warnings.Addf("the restored files are more open than was meant: their mode is %04o and not %04o, "+
			"because %s does not let it be set; check who can read there", got.mode, wanted.mode, s.dir)
	}
	groupLosesRights := wanted.mode&^got.mode&0o070 != 0
	openToAll := got.mode&0o006 == 0o006
	if (got.owner.UID != wanted.owner.UID || groupLosesRights) && !openToAll {
		warnings.Addf("the restored files belong to %s with mode %04o, because %s does not let that be changed; "+
			"check that the server can read and write them", disk.UserName(got.owner.UID), got.mode, s.dir)
	}
	return warnings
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
