// Package disk holds the local file operations that must survive a crash, and
// questions about space and ownership.
package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// MakeDir makes a private directory and its parents, durably.
func MakeDir(path string) error {
	if nearestExisting(path) == path {
		return nil
	}
	parent := filepath.Dir(path)
	if err := MakeDir(parent); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	// The new directory is synced even if its owner cannot be changed.
	adoptErr := Adopt(path)
	syncErr := Sync(parent)
	return errors.Join(adoptErr, syncErr)
}

// Sync makes a file's content, or a directory's entries, durable.
func Sync(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	err = f.Sync()
	if cannotSyncDirectories(f, err) {
		err = nil
	}
	return errors.Join(err, f.Close())
}

// cannotSyncDirectories knows the answer of SMB and FUSE mounts that have no such operation.
func cannotSyncDirectories(f *os.File, syncErr error) bool {
	if !errors.Is(syncErr, syscall.EINVAL) && !errors.Is(syncErr, errors.ErrUnsupported) {
		return false
	}
	info, err := f.Stat()
	return err == nil && info.IsDir()
}

// WriteFile replaces a private file, so that a crash leaves either the old content or
// the new content.
func WriteFile(path string, data []byte) error {
	dir := filepath.Dir(path)
	if err := MakeDir(dir); err != nil {
		return err
	}
	f, err := os.CreateTemp(dir, "."+filepath.Base(path)+".*.tmp")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, writeErr := f.Write(data)
	syncErr := f.Sync()
	closeErr := f.Close()
	adoptErr := Adopt(f.Name())
	if err := errors.Join(writeErr, syncErr, closeErr, adoptErr); err != nil {
		return err
	}
	if err := os.Rename(f.Name(), path); err != nil {
		return err
	}
	return Sync(dir)
}

// Scratch makes a file in dir that has no name, so that not even kill -9 can
// leave the file behind.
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

// SyncEarly syncs a growing file at intervals, so that the file's last sync has little
// left to do. stop returns the error of a sync that failed. The caller must check that
// error, because the kernel reports a failed write only once.
func SyncEarly(f *os.File) (stop func() error) {
	done := make(chan struct{})
	result := make(chan error, 1)
	go func() { result <- syncUntil(f, done) }()
	return func() error {
		close(done)
		return <-result
	}
}

// syncUntil syncs f at intervals, until done is closed or a sync fails.
func syncUntil(f *os.File, done <-chan struct{}) error {
	ticks := time.Tick(250 * time.Millisecond)
	for {
		select {
		case <-ticks:
		case <-done:
			return nil
		}
		if err := f.Sync(); err != nil {
			return err
		}
	}
}
