package datadir

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"

	"redoubt/internal/disk"
)

const (
	stagePrefix = ".redoubt-restore-"
	lockName    = ".lock"
)

// Stage is a hidden directory inside the destination. The new files are completed there
// before any old file is touched.
type Stage struct {
	// dir is the destination, and path is the hidden directory.
	dir, path string
	lock      *flock.Flock
}

// NewStage prepares a restore into dir. If the restore is of a single file, only is that
// file's name, so that restores of different files can share a directory.
func NewStage(dir, only string) (*Stage, error) {
	name := fmt.Sprintf("%s%.4x", stagePrefix, sha256.Sum256([]byte(only)))
	s := &Stage{dir: dir, path: filepath.Join(dir, name)}
	if err := disk.MakeDir(s.path); err != nil {
		return nil, fmt.Errorf("cannot write in %s: %w", dir, err)
	}
	s.lock = flock.New(s.Path(lockName))
	locked, err := s.lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("cannot write in %s: %w", dir, err)
	}
	if !locked {
		return nil, fmt.Errorf("another restore into %s is running", dir)
	}
	if err := s.removeLeftovers(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// removeLeftovers removes what a killed restore has left. Such a file may be a hard link
// to live data, so it must be unlinked and never reused.
func (s *Stage) removeLeftovers() error {
	entries, err := os.ReadDir(s.path)
	for _, e := range entries {
		if e.Name() != lockName {
			err = errors.Join(err, os.RemoveAll(s.Path(e.Name())))
		}
	}
	return err
}

// Path returns where a file is staged. Names that start with a dot are never installed.
func (s *Stage) Path(name ...string) string { return filepath.Join(s.path, filepath.Join(name...)) }

// Close removes whatever was not installed.
func (s *Stage) Close() error { return errors.Join(os.RemoveAll(s.path), s.lock.Close()) }
