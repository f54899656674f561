package workdir

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"redoubt/internal/rig"
	"redoubt/transport"
)

func TestAPrivateDirectoryIsForItsOwnerAndGoesWithClose(t *testing.T) {
	notADirectory := rig.WriteFile(t, filepath.Join(t.TempDir(), "file"), nil)
	parent := t.TempDir()
	private, err := newDir(t).NewPrivateIn(1, notADirectory, parent)
	rig.Must(t, err)
	info, err := os.Stat(private.Path())
	rig.Must(t, err)
	if info.Mode().Perm() != 0o700 || filepath.Dir(private.Path()) != parent {
		t.Errorf("%s has the mode %v", private.Path(), info.Mode())
	}
	rig.WriteFile(t, private.File("dump.rdb"), []byte("plain"))
	rig.Must(t, private.Close())
	if exists(private.Path()) {
		t.Error("the directory is there after Close")
	}
}

func TestAPrivateDirectoryNeedsRoom(t *testing.T) {
	if _, err := newDir(t).NewPrivateIn(moreThanAnyDisk, t.TempDir()); !errors.Is(err, transport.ErrNoSpace) {
		t.Errorf("got %v", err)
	}
}

func TestOnlyAbandonedPrivateDirectoriesAreRemoved(t *testing.T) {
	d := newDir(t)
	parent := t.TempDir()
	inUse, err := d.NewPrivateIn(1, parent)
	rig.Must(t, err)
	defer inUse.Close()
	abandoned := filepath.Join(parent, privatePrefix+"killed")
	foreign := filepath.Join(parent, "foreign")
	anHourAgo := time.Now().Add(-time.Hour)
	for _, dir := range []string{inUse.Path(), abandoned, foreign} {
		rig.WriteFile(t, filepath.Join(dir, "dump.rdb"), []byte("plain"))
		rig.Must(t, os.Chtimes(dir, anHourAgo, anHourAgo))
	}

	next, err := inAnotherProcess(d).NewPrivateIn(1, parent)
	rig.Must(t, err)
	defer next.Close()
	for dir, want := range map[string]bool{inUse.Path(): true, abandoned: false, foreign: true} {
		if got := exists(filepath.Join(dir, "dump.rdb")); got != want {
			t.Errorf("%s has its data: %v, want %v", dir, got, want)
		}
	}
}
