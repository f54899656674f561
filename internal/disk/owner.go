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
)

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
	owner := OwnerOf(info)
	if owner.UID == 0 {
		return nil
	}
	return UnlessFixed(os.Lchown(path, owner.UID, owner.GID))
}

// UnlessFixed passes on an error of chmod or chown, unless it is the refusal of a share on
// which modes and owners are fixed.
func UnlessFixed(err error) error {
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}
