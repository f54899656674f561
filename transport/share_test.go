package transport

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

// shareVariable names the directory in which the test runs the suite, when it is its own child.
const shareVariable = "REDOUBT_TEST_SHARE"

// The test runs itself under strace, which makes system calls fail as they do on an SMB share.
func TestConformanceOnAShare(t *testing.T) {
	if dir := os.Getenv(shareVariable); dir != "" {
		conformOnShare(t, dir)
		return
	}
	t.Parallel()
	share := filepath.Join(t.TempDir(), "share")
	runWithFault(t, share, "?chmod,fchmod,fchmodat,?fchmodat2,?lchown,fchown,fchownat", "EPERM", nil)

	// A file can be synced there. The first run has shown which directories the suite makes.
	var onlyDirectories []string
	rig.Must(t, filepath.WalkDir(share, func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			onlyDirectories = append(onlyDirectories, "-P", name)
		}
		return err
	}))
	runWithFault(t, share, "fsync", "EINVAL", onlyDirectories)
}

func conformOnShare(t *testing.T, dir string) {
	f, err := os.Open(dir)
	rig.Must(t, err)
	defer f.Close()
	chmodErr := f.Chmod(0o700)
	syncErr := f.Sync()
	wantEqual(t, "the share refuses a call", chmodErr != nil || syncErr != nil, true)
	conform(t, filePlace(t, Options{URL: "file://" + dir}, dir, ProofReadBack))
}

func runWithFault(t *testing.T, share, calls, errno string, filter []string) {
	strace := rig.Need(t, "strace")
	rig.Must(t, os.RemoveAll(share))
	rig.Must(t, os.Mkdir(share, 0o700))
	if os.Geteuid() == 0 {
		rig.Must(t, os.Chown(share, 4321, 4321)) // Root then tries to give the files to that user.
	}
	self, err := os.Executable()
	rig.Must(t, err)
	fault := []string{"-f", "--seccomp-bpf", "-o", os.DevNull, "-e", "trace=" + calls, "-e", "inject=" + calls + ":error=" + errno}
	cmd := exec.Command(strace, slices.Concat(fault, filter, []string{self, "-test.v", "-test.run", "^" + t.Name() + "$"})...)
	cmd.Env = append(os.Environ(), shareVariable+"="+share)
	output, err := cmd.CombinedOutput()
	if err != nil || !strings.Contains(string(output), "--- PASS: "+t.Name()+"/concurrent") {
		t.Fatalf("with %s for %s: %v\n%s", errno, calls, err, output)
	}
}
