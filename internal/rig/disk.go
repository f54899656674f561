package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"redoubt/internal/disk"
)

// SmallDisk mounts a file system of that many bytes. Only root may mount, so for
// other users the test is skipped.
func SmallDisk(t testing.TB, bytes int) string {
	t.Helper()
	dir := t.TempDir()
	mount := exec.Command("mount", "-t", "tmpfs", "-o", "size="+strconv.Itoa(bytes), "redoubt-test", dir)
	if out, err := mount.CombinedOutput(); err != nil {
		t.Skipf("cannot mount a small file system: %s", out)
	}
	t.Cleanup(func() { _ = exec.Command("umount", "--lazy", dir).Run() })
	return dir
}

// FillDisk takes up all but leave bytes of dir's file system, and returns a
// function that gives them back.
func FillDisk(t testing.TB, dir string, leave int64) (free func()) {
	t.Helper()
	space, err := disk.SpaceAt(dir)
	Must(t, err)
	filler := WriteFile(t, filepath.Join(dir, "filler"), make([]byte, space.Free-leave))
	return func() { Must(t, os.Remove(filler)) }
}

// Remount changes the options of a SmallDisk.
func Remount(t testing.TB, dir, options string) {
	t.Helper()
	if out, err := exec.Command("mount", "-o", "remount,"+options, dir).CombinedOutput(); err != nil {
		t.Fatalf("mount: %v: %s", err, out)
	}
}
