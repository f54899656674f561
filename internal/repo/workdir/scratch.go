package workdir

import (
	"os"

	"redoubt/internal/disk"
)

// Scratch is a file in the local store whose Write never uses up the reserve.
type Scratch struct {
	File *os.File

	dir *Dir
	// makeRoom frees some space, and reports whether it could. It may be nil.
	makeRoom func() bool
}

func (s *Scratch) Write(p []byte) (int, error) {
	for {
		err := s.dir.CheckStoreRoom(int64(len(p)))
		if err == nil {
			return s.File.Write(p)
		}
		if s.makeRoom == nil || !s.makeRoom() {
			return 0, err
		}
	}
}

// NewScratch makes a file that has no name, so that not even kill -9 leaves it behind.
func (d *Dir) NewScratch() (*Scratch, error) {
	if err := disk.MakeDir(d.Path()); err != nil {
		return nil, err
	}
	file, err := disk.Scratch(d.Path())
	if err != nil {
		return nil, err
	}
	return &Scratch{File: file, dir: d}, nil
}

// NewSpoolFile makes a file with a name, so that a backup can become a hard link to
// it. When the disk is full, it calls makeRoom, unless that is nil.
func (d *Dir) NewSpoolFile(makeRoom func() bool) (*Scratch, error) {
	file, err := os.CreateTemp(d.spoolDir(), "data-")
	if err != nil {
		return nil, err
	}
	_ = disk.Adopt(file.Name()) // Root can read the file either way.
	return &Scratch{File: file, dir: d, makeRoom: makeRoom}, nil
}

// ResetSpool removes a killed run's spool files, and prepares for new ones. Old files
// are unlinked and never reused, because a backup may be a hard link to one. The
// caller holds LockSnapshots.
func (d *Dir) ResetSpool() error {
	if err := os.RemoveAll(d.spoolDir()); err != nil {
		return err
	}
	return disk.MakeDir(d.spoolDir())
}

// RemoveSpool unlinks the spool files. If it fails, the next ResetSpool says so.
func (d *Dir) RemoveSpool() { _ = os.RemoveAll(d.spoolDir()) }

func (d *Dir) spoolDir() string { return d.Path("spool") }
