package datadir

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"redoubt/internal/disk"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/warning"
)

// asidePrefix starts the name of a directory that keeps the old files.
const asidePrefix = "before-restore-"

// Installed describes a finished installation.
type Installed struct {
	Files []string
	// Aside is the directory that holds the old files, if there were any.
	Aside string
	// Owner is who the new files belong to.
	Owner    disk.Owner
	Warnings warning.List
}

// Install moves the old entries with these names aside, and the staged entries with these
// names into place. owner may be nil. If there are several names, a token that is not empty
// is stored for Remembers.
func (s *Stage) Install(names []string, owner *disk.Owner, token string, now time.Time) (Installed, error) {
	var done Installed
	var err error
	done.Owner, done.Warnings, err = s.handToServer(names, owner)
	if err != nil {
		return done, err
	}
	// A single file is replaced in one step. Several files need a mark, in case of a crash between them.
	if len(names) > 1 {
		if err := s.markUnfinished(); err != nil {
			return done, err
		}
	}
	for _, name := range names {
		if err := s.replace(name, &done, now); err != nil {
			return done, fmt.Errorf("the restore is unfinished, so run it again before you start the server: %w", err)
		}
	}
	if err := disk.Sync(s.dir); err != nil {
		return done, err
	}
	if len(names) == 1 {
		return done, nil
	}
	return done, s.markFinished(token)
}

func (s *Stage) markUnfinished() error {
	const text = "A restore was interrupted. Run it again before you start the server.\n"
	return disk.WriteFile(filepath.Join(s.dir, unfinishedMark), []byte(text))
}

func (s *Stage) markFinished(token string) error {
	if token != "" {
		if err := disk.WriteFile(filepath.Join(s.dir, tokenFile), []byte(token)); err != nil {
			return err
		}
	}
	removeErr := os.Remove(filepath.Join(s.dir, unfinishedMark))
	syncErr := disk.Sync(s.dir)
	return errors.Join(removeErr, syncErr)
}

// replace moves the old entry of that name aside, and the staged entry into place. Either may be missing.
func (s *Stage) replace(name string, done *Installed, now time.Time) (err error) {
	target := filepath.Join(s.dir, name)
	staged := exists(s.Path(name))
	if exists(target) {
		if done.Aside == "" {
			prefix := asidePrefix + now.UTC().Format(catalog.StampLayout) + "-"
			done.Aside, err = os.MkdirTemp(s.dir, prefix)
			if err != nil {
				return err
			}
		}
		if err := s.setAside(name, done.Aside, staged); err != nil {
			return err
		}
	}
	if !staged {
		return nil
	}
	done.Files = append(done.Files, target)
	return os.Rename(s.Path(name), target)
}

// setAside durably keeps an old entry in asideDir. An entry that is about to be replaced is
// linked if possible, so that there is no moment at which the server would find no dump.
func (s *Stage) setAside(name, asideDir string, willBeReplaced bool) error {
	old := filepath.Join(s.dir, name)
	kept := filepath.Join(asideDir, name)
	var moveErr error
	if willBeReplaced {
		moveErr = os.Link(old, kept)
	}
	if !willBeReplaced || moveErr != nil {
		moveErr = os.Rename(old, kept)
	}
	adoptErr := disk.Adopt(asideDir)
	syncAsideErr := disk.Sync(asideDir)
	syncDirErr := disk.Sync(s.dir)
	return errors.Join(moveErr, adoptErr, syncAsideErr, syncDirErr)
}
