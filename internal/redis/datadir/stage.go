package datadir

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"redoubt/internal/disk"
	"redoubt/internal/repo/catalog"
)

// Stage is a hidden directory beside the destination, where the new files are
// made whole before anything is touched.
type Stage struct {
	dir, path string
	lock      *flock.Flock
}

// NewStage prepares a restore into dir. For a single file, only names it, so
// that restores of different files can share a directory.
func NewStage(dir, only string) (*Stage, error) {
	s := &Stage{dir: dir, path: filepath.Join(dir, fmt.Sprintf(".redoubt-restore-%.4x", sha256.Sum256([]byte(only))))}
	if err := disk.MakeDir(s.path); err != nil {
		return nil, fmt.Errorf("cannot write in %s: %w", dir, err)
	}
	s.lock = flock.New(s.Path(".lock"))
	if held, err := s.lock.TryLock(); err != nil {
		return nil, fmt.Errorf("cannot write in %s: %w", dir, err)
	} else if !held {
		return nil, fmt.Errorf("another restore into %s is running", dir)
	}
	// What a killed restore left may be a hard link to live data: unlink, never reuse.
	entries, err := os.ReadDir(s.path)
	for _, e := range entries {
		if e.Name() != ".lock" {
			err = errors.Join(err, os.RemoveAll(s.Path(e.Name())))
		}
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Path is where a file is staged. Names that start with a dot are never installed.
func (s *Stage) Path(name ...string) string { return filepath.Join(s.path, filepath.Join(name...)) }

// Close removes whatever was not installed.
func (s *Stage) Close() error { return errors.Join(os.RemoveAll(s.path), s.lock.Close()) }

// Installed describes a finished installation.
type Installed struct {
	Files []string
	// Aside is the directory that holds the old files, if there were any.
	Aside string
	// Owner is who the new files belong to.
	Owner disk.Owner
}

// Install moves the staged entries among names into place, and all old ones of
// those names aside. owner may be nil. A token, if given, is remembered.
func (s *Stage) Install(names []string, owner *disk.Owner, token string, now time.Time) (Installed, error) {
	var done Installed
	var err error
	if done.Owner, err = s.handOver(names, owner); err != nil {
		return done, err
	}
	// One file is replaced in one step. Several need a mark, for a crash between them.
	mark := filepath.Join(s.dir, unfinishedMark)
	if len(names) > 1 {
		if err := disk.WriteFile(mark, []byte("A restore was interrupted. Run it again before you start the server.\n")); err != nil {
			return done, err
		}
	}
	for _, name := range names {
		if err := s.replace(name, &done, now); err != nil {
			return done, fmt.Errorf("the restore is unfinished, so run it again before you start the server: %w", err)
		}
	}
	if err := disk.Sync(s.dir); err != nil || len(names) == 1 {
		return done, err
	}
	if token != "" {
		if err := disk.WriteFile(filepath.Join(s.dir, tokenFile), []byte(token)); err != nil {
			return done, err
		}
	}
	return done, errors.Join(os.Remove(mark), disk.Sync(s.dir))
}

const tokenFile = ".redoubt-restored"

// Remembers reports whether a restore with that token has been finished in dir.
func Remembers(dir, token string) bool {
	last, _ := os.ReadFile(filepath.Join(dir, tokenFile))
	_, unfinished := os.Lstat(filepath.Join(dir, unfinishedMark))
	return string(last) == token && unfinished != nil
}

func (s *Stage) replace(name string, done *Installed, now time.Time) error {
	target := filepath.Join(s.dir, name)
	_, err := os.Lstat(s.Path(name))
	staged := err == nil
	if _, err := os.Lstat(target); err == nil {
		if done.Aside == "" {
			if done.Aside, err = os.MkdirTemp(s.dir, "before-restore-"+now.UTC().Format(catalog.StampLayout)+"-"); err != nil {
				return err
			}
		}
		// With a link there is no moment at which the server would find no dump.
		aside := filepath.Join(done.Aside, name)
		if !staged || os.Link(target, aside) != nil {
			err = os.Rename(target, aside)
		}
		if err := errors.Join(err, disk.Adopt(done.Aside), disk.Sync(done.Aside), disk.Sync(s.dir)); err != nil {
			return err
		}
	}
	if !staged {
		return nil
	}
	done.Files = append(done.Files, target)
	return os.Rename(s.Path(name), target)
}

// handOver makes the staged files durable, and usable by the server: they go to
// the owner of the old data, or else of the directory, and are open to the
// group if the directory is, as with a pod's fsGroup.
func (s *Stage) handOver(names []string, chosen *disk.Owner) (disk.Owner, error) {
	dir, err := os.Stat(s.dir)
	if err != nil {
		return disk.Owner{}, err
	}
	owner, mode := disk.OwnerOf(dir), fs.FileMode(0o700)
	if dir.Mode()&0o020 != 0 && dir.Mode()&fs.ModeSticky == 0 {
		mode = 0o770
	}
	for _, name := range names {
		if old, err := os.Stat(filepath.Join(s.dir, name)); err == nil && disk.OwnerOf(old).UID != 0 {
			owner = disk.OwnerOf(old)
			break
		}
	}
	if chosen != nil {
		owner = *chosen
	} else if os.Geteuid() != 0 {
		owner.UID = os.Geteuid()
	}
	return owner, filepath.WalkDir(s.path, func(path string, e fs.DirEntry, err error) error {
		if err != nil || path == s.path {
			return err
		}
		// An ordinary user may not belong to the directory's group.
		if err := os.Lchown(path, owner.UID, owner.GID); err != nil && chosen != nil {
			return err
		}
		if e.IsDir() {
			return errors.Join(os.Chmod(path, mode), disk.Sync(path))
		}
		return errors.Join(os.Chmod(path, mode&0o666), disk.Sync(path))
	})
}
