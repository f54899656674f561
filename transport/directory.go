package transport

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path"
	"syscall"
)

// disk is the local file system.
type disk struct {
	// needed, if set, is a directory that must be there and is never made.
	needed string
}

func openDirectory(u *url.URL, needParent bool) (backend, error) {
	if u.User != nil || u.Host != "" && u.Host != "localhost" || !path.IsAbs(u.Path) {
		return nil, errors.New("a file URL needs an absolute path after three slashes, as in file:///var/backups")
	}
	if _, err := parameters(u); err != nil {
		return nil, err
	}
	var d disk
	if needParent {
		d.needed = path.Dir(path.Clean(u.Path))
	}
	return &tree{mount: d, root: u.Path}, nil
}

func (disk) close() {}

func (d disk) with(_ *attempt, call func(files) error) error {
	if d.needed != "" {
		if _, err := os.Stat(d.needed); errors.Is(err, fs.ErrNotExist) {
			return permanent(fmt.Errorf("%s does not exist; is it mounted? Only the last directory of the path is made", d.needed))
		}
	}
	err := call(d)
	switch errno, _ := errors.AsType[syscall.Errno](err); errno {
	case 0, syscall.EIO, syscall.ESTALE, syscall.ETIMEDOUT, syscall.ENOTCONN, syscall.EMFILE, syscall.ENFILE:
		return err // network mounts recover from these
	case syscall.ENOSPC, syscall.EDQUOT:
		return described{err.Error() + "; free some space or keep fewer backups", errors.Join(ErrNoSpace, err)}
	case syscall.EACCES:
		return fmt.Errorf("%w; check that user %d may use the directory", err, os.Geteuid())
	default:
		return permanent(err)
	}
}

func (disk) write(a *attempt, name string, src *io.SectionReader) error {
	if err := makeDirectory(path.Dir(name)); err != nil {
		return err
	}
	f, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	inheritOwner(name, f.Chown)
	if _, err = pour(struct{ io.Writer }{f}, a.meter(src)); err == nil {
		defer a.patience(src.Size())()
		err = f.Sync()
	}
	return cmp.Or(err, f.Close())
}

func (disk) link(_ *attempt, from, to string) error {
	if _, err := os.Stat(from); err != nil {
		return err
	}
	if err := makeDirectory(path.Dir(to)); err != nil {
		return err
	}
	if err := os.Link(from, to); err != nil {
		return fmt.Errorf("%w: %w", errors.ErrUnsupported, opaque(err))
	}
	return nil
}

func (disk) read(a *attempt, name string, d *download) error {
	// Without O_NONBLOCK, a pipe under that name would hang us.
	f, err := os.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if err := d.beginFile(name, info); err != nil {
		return err
	}
	_, err = pour(d, a.meter(io.NewSectionReader(f, d.offset, d.size-d.offset)))
	return err
}

func (disk) hash(*attempt, string, int64) (Digest, error) {
	return Digest{}, errors.ErrUnsupported
}

func (disk) rename(a *attempt, from, to string) error {
	defer a.patience(0)()
	if err := os.Rename(from, to); err != nil {
		return err
	}
	return syncDirectory(path.Dir(to))
}

// remove syncs too, so that deletions reach the disk in the order they were made.
func (disk) remove(a *attempt, name string) error {
	defer a.patience(0)()
	if err := os.Remove(name); err != nil {
		return err
	}
	return syncDirectory(path.Dir(name))
}

func (d disk) walk(a *attempt, dir string) ([]Object, error) { return browse(a, d, dir) }

func (disk) Stat(name string) (fs.FileInfo, error)  { return os.Stat(name) }
func (disk) Lstat(name string) (fs.FileInfo, error) { return os.Lstat(name) }

func (disk) ReadDir(name string) ([]fs.FileInfo, error) {
	dir, err := os.OpenFile(name, os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	return dir.Readdir(0)
}

// makeDirectory makes dir and its parents so that they survive a power cut.
func makeDirectory(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := makeDirectory(path.Dir(dir)); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o700); errors.Is(err, fs.ErrExist) {
		return confirmAbsent(disk{}, dir) // made by another call, or a dead link
	} else if err != nil {
		return err
	}
	inheritOwner(dir, func(uid, gid int) error { return os.Lchown(dir, uid, gid) })
	return syncDirectory(path.Dir(dir))
}

func syncDirectory(name string) error {
	dir, err := os.Open(name)
	if err != nil {
		return err
	}
	defer dir.Close()
	// Some network and FUSE file systems cannot sync a directory.
	if err := dir.Sync(); !errors.Is(err, syscall.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return nil
}

// inheritOwner keeps a run under sudo from locking the usual user out of the store.
func inheritOwner(name string, chown func(uid, gid int) error) {
	if os.Geteuid() != 0 {
		return
	}
	if parent, err := os.Stat(path.Dir(name)); err == nil {
		if owner, ok := parent.Sys().(*syscall.Stat_t); ok && owner.Uid != 0 {
			_ = chown(int(owner.Uid), int(owner.Gid)) // not every mount has owners
		}
	}
}
