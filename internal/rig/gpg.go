package rig

import (
	"bytes"
	"fmt"
	"os/exec"
	"slices"
	"testing"
)

// GPG runs GnuPG in a private home, with no agent and no cached passphrase, and
// returns its standard output. An error carries what it printed besides.
func GPG(t testing.TB, passphraseFile string, args ...string) ([]byte, error) {
	t.Helper()
	cmd := exec.Command(Need(t, "gpg"), slices.Concat([]string{
		"--homedir", t.TempDir(), "--batch", "--yes", "--quiet", "--no-permission-warning", "--no-autostart",
		"--pinentry-mode", "loopback", "--no-symkey-cache", "--passphrase-file", passphraseFile,
		"--s2k-count", "65536", // without a count, gpg needs its agent to calibrate one
	}, args)...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("gpg: %w: %s", err, bytes.TrimSpace(stderr.Bytes()))
	}
	return out, err
}
