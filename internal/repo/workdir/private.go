package workdir

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gofrs/flock"
)

// Private is a private directory for plain data.
type Private struct {
	path string
	lock *flock.Flock
}

const dirPrefix = "redoubt-throwaway-"

// NewPrivate makes a Private in parent, and removes those that killed runs left there.
func NewPrivate(parent string) (*Private, error) {
	entries, _ := os.ReadDir(parent)
	for _, e := range entries {
		// A brand-new one may not be locked yet.
		if info, err := e.Info(); err == nil && e.IsDir() && strings.HasPrefix(e.Name(), dirPrefix) && time.Since(info.ModTime()).Abs() > time.Second {
			if old, err := lockDir(filepath.Join(parent, e.Name())); err == nil {
				_ = old.Close()
			}
		}
	}
	path, err := os.MkdirTemp(parent, dirPrefix)
	if err != nil {
		return nil, err
	}
	return lockDir(path)
}

func lockDir(path string) (*Private, error) {
	path, err := filepath.Abs(path)
	d := &Private{path: path, lock: flock.New(path, flock.SetFlag(os.O_RDONLY))}
	if held, lockErr := d.lock.TryLock(); !held || err != nil {
		return nil, errors.Join(fmt.Errorf("cannot lock %s", path), err, lockErr)
	}
	return d, nil
}

// Path is the directory's absolute path.
func (d *Private) Path() string { return d.path }

// File is the path of a file in the directory.
func (d *Private) File(name string) string { return filepath.Join(d.path, name) }

// Close removes the directory.
func (d *Private) Close() error { return errors.Join(os.RemoveAll(d.path), d.lock.Close()) }
