package transport

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"redoubt/internal/rig"
)

// eachTree runs a test on the directory, SFTP and SCP stores.
func eachTree(t *testing.T, test func(t *testing.T, o Options, dir string)) {
	t.Parallel()
	t.Run("directory", func(t *testing.T) {
		dir := t.TempDir()
		test(t, Options{URL: "file://" + dir}, dir)
	})
	for name, mode := range map[string]rig.SSHMode{"sftp": rig.SSHShell, "scp": rig.SSHNoSFTP} {
		t.Run(name, func(t *testing.T) {
			server := rig.StartSSH(t, mode)
			test(t, sshOptions(server), server.Dir)
		})
	}
}

func stat(t *testing.T, name string) fs.FileInfo {
	t.Helper()
	info, err := os.Stat(name)
	rig.Must(t, err)
	return info
}

func TestFilesArePrivateAndCopiesAreLinks(t *testing.T) {
	eachTree(t, func(t *testing.T, o Options, dir string) {
		s := open(t, o)
		b := newBlob(10)
		put(t, s, "a/b/file", b)
		_, err := s.Copy(t.Context(), "a/b/file", "c/file", b.digest())
		rig.Must(t, err)
		for name, mode := range map[string]fs.FileMode{"a": 0o700, "a/b": 0o700, "c": 0o700, "a/b/file": 0o600} {
			wantEqual(t, "mode of "+name, stat(t, filepath.Join(dir, name)).Mode().Perm(), mode)
		}
		wantEqual(t, "same file", os.SameFile(stat(t, dir+"/a/b/file"), stat(t, dir+"/c/file")), true)
	})
}

func TestSweepTakesOnlyOurOldFiles(t *testing.T) {
	eachTree(t, func(t *testing.T, o Options, dir string) {
		old := temporaryBeside(dir + "/a/b/x")
		fresh := temporaryBeside(dir + "/a/x")
		elsewhere := temporaryBeside(dir + "/z/x")
		for _, name := range []string{old, elsewhere, dir + "/a/.redoubt-notes.tmp", dir + "/a/x\n1 1 ./forged"} {
			rig.WriteFile(t, name, nil)
			rig.Must(t, os.Chtimes(name, time.Time{}, time.Now().Add(-2*time.Hour)))
		}
		rig.WriteFile(t, fresh, nil)
		s := open(t, o)
		rig.Must(t, s.Sweep(t.Context(), "a", time.Now().Add(-time.Hour)))
		wantEqual(t, "survivors", [2]string(temporaries(t, dir)), [2]string{fresh, elsewhere})
		wantKeys(t, s, "", "a/.redoubt-notes.tmp")
	})
}

func TestUnusableDirectoryIsNotEmpty(t *testing.T) {
	eachTree(t, func(t *testing.T, o Options, dir string) {
		s := open(t, o)
		rig.WriteFile(t, dir+"/file", nil)
		rig.Must(t, os.Symlink(dir+"/unmounted", dir+"/dead"))
		for _, name := range []string{"file", "file/below", "dead", "dead/below"} {
			wantFailure(t, tryList(t, s, name), "directory")
			wantFailure(t, tryPut(t, s, name+"/x", nil))
		}
		put(t, s, "closed/inner/x", nil)
		wantFailure(t, tryPut(t, s, "closed/inner", nil))
		rig.Must(t, os.Symlink(dir+"/closed", dir+"/alias"))
		wantKeys(t, s, "", "alias/inner/x", "closed/inner/x", "file")
		if os.Geteuid() == 0 {
			return // Root may enter every directory.
		}
		rig.Must(t, os.Chmod(dir+"/closed", 0))
		defer os.Chmod(dir+"/closed", 0o700) //nolint:errcheck // If this fails, the removal of the directory fails too.
		for _, name := range []string{"", "closed", "closed/inner"} {
			wantKind(t, tryList(t, s, name), fs.ErrPermission)
		}
		wantKind(t, s.Get(t.Context(), "closed/inner/x", io.Discard), fs.ErrPermission)
		wantKind(t, s.Delete(t.Context(), "closed/inner/x"), fs.ErrPermission)
	})
}

func TestBytesSpoiltOnTheWayAreSentAgain(t *testing.T) {
	eachTree(t, func(t *testing.T, o Options, _ string) {
		s := open(t, o)
		b := newBlob(1000)
		reads := 0
		wrongAtFirst := readerFunc(func(p []byte, offset int64) (int, error) {
			reads++
			if reads == 1 {
				return copy(p, bytes.Repeat([]byte{1}, len(p))), nil
			}
			return b.reader().ReadAt(p, offset)
		})
		_, err := s.Put(t.Context(), "file", wrongAtFirst, b.digest())
		rig.Must(t, err)
		wantContent(t, s, "file", b)
	})
}

func TestFullDisk(t *testing.T) {
	eachTree(t, func(t *testing.T, o Options, dir string) {
		mount := exec.Command("mount", "-t", "tmpfs", "-o", "size=256k", "tmpfs", dir)
		if out, err := mount.CombinedOutput(); err != nil {
			t.Skipf("cannot mount a small disk: %s", out)
		}
		t.Cleanup(func() { rig.Must(t, exec.Command("umount", "-l", dir).Run()) })
		o.RetryFor = time.Hour
		s := open(t, o)
		old := newBlob(1000)
		put(t, s, "file", old)
		wantKind(t, tryPut(t, s, "file", newBlob(1<<20)), ErrNoSpace)
		wantContent(t, s, "file", old)
		wantEqual(t, "leftovers", len(temporaries(t, dir)), 0)
	})
}

func TestRootKeepsTheStoresOwner(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("needs root")
	}
	dir := t.TempDir()
	rig.Must(t, os.Chown(dir, 1234, 5678))
	put(t, open(t, Options{URL: "file://" + dir + "/store"}), "a/file", nil)
	for _, name := range []string{"store", "store/a", "store/a/file"} {
		owner := stat(t, filepath.Join(dir, name)).Sys().(*syscall.Stat_t)
		wantEqual(t, "owner of "+name, [2]uint32{owner.Uid, owner.Gid}, [2]uint32{1234, 5678})
	}
}

func TestCopyOfAFileThatChangedSinceItsCheck(t *testing.T) {
	dir := t.TempDir()
	s := open(t, Options{URL: "file://" + dir})
	data := make([]byte, 2*smallFileBytes)
	want, err := Sum(bytes.NewReader(data))
	rig.Must(t, err)
	_, err = s.Put(t.Context(), "first", bytes.NewReader(data), want)
	rig.Must(t, err)
	_, err = s.Copy(t.Context(), "first", "second", want)
	rig.Must(t, err)

	data[0] = 1
	first := rig.WriteFile(t, filepath.Join(dir, "first"), data)
	rig.Must(t, os.Chtimes(first, time.Time{}, time.Now().Add(time.Second)))
	if _, err := s.Copy(t.Context(), "first", "third", want); !errors.Is(err, ErrMismatch) {
		t.Errorf("got %v", err)
	}
}

func TestDiskThatIsNotMounted(t *testing.T) {
	mountPoint := t.TempDir()
	o := Options{URL: "file://" + mountPoint + "/backups/redis/", NeedParent: true, RetryFor: time.Hour}
	s := open(t, o)
	for _, err := range []error{
		tryPut(t, s, "a/file", nil),
		tryList(t, s, "a"),
		s.Get(t.Context(), "a/file", io.Discard),
		s.Delete(t.Context(), "a/file"),
	} {
		wantFailure(t, err, mountPoint+"/backups does not exist", "is it mounted?")
	}
	rig.Must(t, os.Mkdir(mountPoint+"/backups", 0o700)) // This fails if a call has made the directory.
	wantKeys(t, s, "")
	put(t, s, "a/file", nil)

	put(t, open(t, Options{URL: "file://" + mountPoint + "/state/of/redoubt"}), "a/file", nil)
}
