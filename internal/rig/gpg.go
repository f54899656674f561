package rig

import (
	"bytes"
	"fmt"
	"os/exec"
	"slices"
	"testing"
)

// GPG runs GnuPG in a private home, with no agent and no cached passphrase, and
// returns its standard output. An error carries GnuPG's error output.
func GPG(t testing.TB, passphraseFile string, args ...string) ([]byte, error) {
	t.Helper()
	gpg := Need(t, "gpg")
	options := []string{
		"--homedir", t.TempDir(), "--batch", "--yes", "--quiet", "--no-permission-warning", "--no-autostart",
		"--pinentry-mode", "loopback", "--no-symkey-cache", "--passphrase-file", passphraseFile,
		"--s2k-count", "65536", // Without this option, gpg needs its agent to calibrate the count.
	}
	cmd := exec.Command(gpg, slices.Concat(options, args)...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("gpg: %w: %s", err, bytes.TrimSpace(stderr.Bytes()))
	}
	return out, err
}
