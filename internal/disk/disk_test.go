package disk_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"redoubt/internal/disk"
	"redoubt/internal/rig"
)

func stat(t *testing.T, path string) fs.FileInfo {
	t.Helper()
	info, err := os.Stat(path)
	rig.Must(t, err)
	return info
}

func wantEntries(t *testing.T, dir string, want ...string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	rig.Must(t, err)
	var got []string
	for _, entry := range entries {
		got = append(got, entry.Name())
	}
	if !slices.Equal(got, want) {
		t.Errorf("%s holds %q, want %q", dir, got, want)
	}
}

func TestWriteFileMakesPrivateFilesAndDirectories(t *testing.T) {
	root := t.TempDir()
	rig.Must(t, disk.WriteFile(filepath.Join(root, "a/b/file"), nil))
	for name, want := range map[string]fs.FileMode{"a": 0o700, "a/b": 0o700, "a/b/file": 0o600} {
		got := stat(t, filepath.Join(root, name)).Mode().Perm()
		if got != want {
			t.Errorf("%s has mode %o, want %o", name, got, want)
		}
	}
}

func TestWriteFileReplacesRatherThanOverwrites(t *testing.T) {
	dir := t.TempDir()
	file := rig.WriteFile(t, filepath.Join(dir, "file"), []byte("old content"))
	link := filepath.Join(dir, "link")
	rig.Must(t, os.Link(file, link))
	rig.Must(t, disk.WriteFile(file, []byte("new")))
	for path, want := range map[string]string{file: "new", link: "old content"} {
		if got := string(rig.ReadFile(t, path)); got != want {
			t.Errorf("%s holds %q, want %q", path, got, want)
		}
	}
	wantEntries(t, dir, "file", "link")
}

func TestFailedWriteFileLeavesNothingBehind(t *testing.T) {
	dir := t.TempDir()
	taken := filepath.Join(dir, "taken")
	rig.Must(t, os.Mkdir(taken, 0o700))
	if err := disk.WriteFile(taken, []byte("data")); err == nil {
		t.Error("a file replaced a directory")
	}
	wantEntries(t, dir, "taken")
}

func TestRootKeepsTheDirectorysOwner(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("needs root")
	}
	root := t.TempDir()
	want := disk.Owner{UID: 1234, GID: 5678}
	rig.Must(t, os.Chown(root, want.UID, want.GID))
	rig.Must(t, disk.WriteFile(filepath.Join(root, "a/file"), nil))
	for _, name := range []string{"a", "a/file"} {
		got := disk.OwnerOf(stat(t, filepath.Join(root, name)))
		if got != want {
			t.Errorf("%s belongs to %+v, want %+v", name, got, want)
		}
	}
}

func TestScratchFileHasNoName(t *testing.T) {
	dir := t.TempDir()
	f, err := disk.Scratch(dir)
	rig.Must(t, err)
	defer f.Close()
	_, err = f.WriteString("data")
	rig.Must(t, err)
	wantEntries(t, dir)
}

func TestMissingPathLiesOnItsAncestorsFileSystem(t *testing.T) {
	dir := t.TempDir()
	missing := filepath.Join(dir, "not/made/yet")
	space, err := disk.SpaceAt(missing)
	rig.Must(t, err)
	if space.Total <= 0 || space.Free > space.Total {
		t.Errorf("got %+v", space)
	}
	if !disk.SameDevice(dir, missing) {
		t.Error("the missing path is on another device than its ancestor")
	}
	wantEntries(t, dir)
}

func TestSameComparesFilesRatherThanNames(t *testing.T) {
	dir := t.TempDir()
	file := rig.WriteFile(t, filepath.Join(dir, "file"), nil)
	rig.WriteFile(t, filepath.Join(dir, "other"), nil)
	rig.Must(t, os.Symlink(file, filepath.Join(dir, "link")))
	for name, want := range map[string]bool{"link": true, "other": false, "missing": false} {
		if got := disk.Same(file, filepath.Join(dir, name)); got != want {
			t.Errorf("Same(file, %s) = %v, want %v", name, got, want)
		}
	}
}

func TestSyncEarlyReportsAFailedSync(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, err := disk.Scratch(t.TempDir())
		rig.Must(t, err)
		stop := disk.SyncEarly(f)
		time.Sleep(time.Second)
		rig.Must(t, stop())

		rig.Must(t, f.Close())
		stop = disk.SyncEarly(f)
		time.Sleep(time.Second)
		if err := stop(); !errors.Is(err, os.ErrClosed) {
			t.Errorf("got %v, want the error of the failed sync", err)
		}
	})
}
