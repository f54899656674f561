package workdir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gofrs/flock"
)

// Private is a directory for plain data that only this user can read.
type Private struct {
	path string
	lock *flock.Flock
}

const privatePrefix = "redoubt-throwaway-"

// NewPrivate makes a Private with room for size bytes: in the work directory, or
// else among the system's temporary files.
func (d *Dir) NewPrivate(size int64) (*Private, error) {
	return d.NewPrivateIn(size, d.Path(), os.TempDir())
}

// NewPrivateIn makes a Private in the first parent that has room for size bytes.
func (d *Dir) NewPrivateIn(size int64, parents ...string) (*Private, error) {
	var errs []error
	for _, parent := range parents {
		if err := d.CheckRoom(parent, size); err != nil {
			errs = append(errs, err)
			continue
		}
		private, err := newPrivate(parent)
		if err == nil {
			return private, nil
		}
		errs = append(errs, err)
	}
	return nil, fmt.Errorf("there is nowhere to put the plain data: %w", errors.Join(errs...))
}

func newPrivate(parent string) (*Private, error) {
	removeAbandoned(parent)
	path, err := os.MkdirTemp(parent, privatePrefix)
	if err != nil {
		return nil, err
	}
	return lockPrivate(path)
}

// removeAbandoned removes the private directories that killed runs left in parent.
func removeAbandoned(parent string) {
	entries, _ := os.ReadDir(parent)
	for _, entry := range entries {
		if !mayBeAbandoned(entry) {
			continue
		}
		// The lock is free only if the directory's owner has ended.
		if old, err := lockPrivate(filepath.Join(parent, entry.Name())); err == nil {
			_ = old.Close()
		}
	}
}

func mayBeAbandoned(entry fs.DirEntry) bool {
	if !entry.IsDir() || !strings.HasPrefix(entry.Name(), privatePrefix) {
		return false
	}
	// A brand-new directory may not be locked yet.
	info, err := entry.Info()
	return err == nil && time.Since(info.ModTime()).Abs() > time.Second
}

func lockPrivate(path string) (*Private, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, fmt.Errorf("cannot lock %s: %w", path, err)
	}
	lock := flock.New(absolute, flock.SetFlag(os.O_RDONLY))
	if held, err := lock.TryLock(); !held {
		return nil, errors.Join(fmt.Errorf("cannot lock %s", absolute), err)
	}
	return &Private{path: absolute, lock: lock}, nil
}

// Path is the directory's absolute path.
func (p *Private) Path() string { return p.path }

// File is the path of a file in the directory.
func (p *Private) File(name string) string { return filepath.Join(p.path, name) }

// Close removes the directory.
func (p *Private) Close() error { return errors.Join(os.RemoveAll(p.path), p.lock.Close()) }
