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

// localFS is this machine's file system. It is its own mount.
type localFS struct {
	// requiredDir, if set, is a directory that must exist and is never made.
	requiredDir string
}

func openDirectory(u *url.URL, needParent bool) (backend, error) {
	localHost := u.Host == "" || u.Host == "localhost"
	onThisMachine := localHost && u.User == nil
	if !onThisMachine || !path.IsAbs(u.Path) {
		return nil, errors.New("a file URL needs an absolute path after three slashes, as in file:///var/backups")
	}
	if _, err := parseParameters(u); err != nil {
		return nil, err
	}
	var local localFS
	if needParent {
		local.requiredDir = path.Dir(path.Clean(u.Path))
	}
	return &tree{mount: local, root: u.Path}, nil
}

func (localFS) close() {}

func (l localFS) withFileSystem(_ *attempt, call func(fileSystem) error) error {
	if l.requiredDir != "" {
		if _, err := os.Stat(l.requiredDir); errors.Is(err, fs.ErrNotExist) {
			const format = "%s does not exist; is it mounted? Only the last directory of the path is made"
			return permanent(fmt.Errorf(format, l.requiredDir))
		}
	}
	err := call(l)
	return translateErrno(err)
}

// translateErrno gives the error of a system call its kind, its retry class and a hint.
func translateErrno(err error) error {
	errno, ok := errors.AsType[syscall.Errno](err)
	if !ok {
		return err
	}
	switch errno {
	case syscall.EIO, syscall.ESTALE, syscall.ETIMEDOUT, syscall.ENOTCONN, syscall.EMFILE, syscall.ENFILE:
		return err // Network mounts recover from these errors.
	case syscall.ENOSPC, syscall.EDQUOT:
		return describedError{err.Error() + "; free some space or keep fewer backups", errors.Join(ErrNoSpace, err)}
	case syscall.EACCES:
		return fmt.Errorf("%w; check that user %d may use the directory", err, os.Geteuid())
	default:
		return permanent(err)
	}
}

func (localFS) write(a *attempt, name string, src *io.SectionReader) error {
	if err := makeDirectory(path.Dir(name)); err != nil {
		return err
	}
	f, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	inheritOwner(name, f.Chown)
	// The wrapper hides the file's ReadFrom method, which would bypass the buffer.
	plainWriter := struct{ io.Writer }{f}
	if _, err := copyBuffered(plainWriter, a.meter(src)); err != nil {
		_ = f.Close()
		return err
	}
	done := a.allowSilence(src.Size())
	defer done()
	syncErr := f.Sync()
	closeErr := f.Close()
	return cmp.Or(syncErr, closeErr)
}

func (localFS) link(_ *attempt, from, to string) error {
	if _, err := os.Stat(from); err != nil {
		return err
	}
	if err := makeDirectory(path.Dir(to)); err != nil {
		return err
	}
	if err := os.Link(from, to); err != nil {
		return asUnsupported(err)
	}
	return nil
}

func (localFS) read(a *attempt, name string, d *download) error {
	// Without O_NONBLOCK, opening a named pipe would hang.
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
	rest := io.NewSectionReader(f, d.offset, d.size-d.offset)
	_, err = copyBuffered(d, a.meter(rest))
	return err
}

func (localFS) hash(*attempt, string, int64) (Digest, error) {
	return Digest{}, errors.ErrUnsupported
}

func (localFS) rename(a *attempt, from, to string) error {
	done := a.allowSilence(0)
	defer done()
	if err := os.Rename(from, to); err != nil {
		return err
	}
	return syncDirectory(path.Dir(to))
}

// remove syncs the directory, so that deletions reach the disk in the order they were made.
func (localFS) remove(a *attempt, name string) error {
	done := a.allowSilence(0)
	defer done()
	if err := os.Remove(name); err != nil {
		return err
	}
	return syncDirectory(path.Dir(name))
}

func (l localFS) walk(a *attempt, dir string, visit visitor) error {
	return walkFiles(a, l, dir, visit)
}

func (localFS) Stat(name string) (fs.FileInfo, error)  { return os.Stat(name) }
func (localFS) Lstat(name string) (fs.FileInfo, error) { return os.Lstat(name) }

func (localFS) readDir(_ *attempt, name string, take func([]dirEntry) error) error {
	dir, err := os.OpenFile(name, os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if err != nil {
		return err
	}
	defer dir.Close()
	for {
		infos, err := dir.Readdir(1000)
		if err == io.EOF {
			return nil
		}
		if err != nil {
			return err
		}
		if err := take(entriesOf(infos)); err != nil {
			return err
		}
	}
}

// makeDirectory makes dir and its parents so that they survive a power cut.
func makeDirectory(dir string) error {
	_, err := os.Stat(dir)
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := path.Dir(dir)
	if err := makeDirectory(parent); err != nil {
		return err
	}
	err = os.Mkdir(dir, 0o700)
	if errors.Is(err, fs.ErrExist) {
		// Either another call has just made the directory, or a dead link has its name.
		return checkDirectoryPath(localFS{}, dir)
	}
	if err != nil {
		return err
	}
	inheritOwner(dir, func(uid, gid int) error { return os.Lchown(dir, uid, gid) })
	return syncDirectory(parent)
}

func syncDirectory(name string) error {
	dir, err := os.Open(name)
	if err != nil {
		return err
	}
	defer dir.Close()
	err = dir.Sync()
	if isAnyOf(err, syscall.EINVAL, errors.ErrUnsupported) {
		return nil // Some network and FUSE file systems cannot sync a directory.
	}
	return err
}

// inheritOwner gives a file that root made to the owner of its directory, so that a
// run under sudo does not lock the usual user out of the store.
func inheritOwner(name string, chown func(uid, gid int) error) {
	if os.Geteuid() != 0 {
		return
	}
	parent, err := os.Stat(path.Dir(name))
	if err != nil {
		return
	}
	if owner, ok := parent.Sys().(*syscall.Stat_t); ok && owner.Uid != 0 {
		_ = chown(int(owner.Uid), int(owner.Gid)) // Some file systems have no owners.
	}
}
