package rig

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/pem"
	"path/filepath"
	"testing"

	"golang.org/x/crypto/ssh"
)

// SSHKey writes a new Ed25519 key, encrypted if passphrase is set.
func SSHKey(t testing.TB, passphrase string) (file string, public ssh.PublicKey) {
	t.Helper()
	_, key, err := ed25519.GenerateKey(rand.Reader)
	Must(t, err)
	return writeSSHKey(t, key, passphrase)
}

func writeSSHKey(t testing.TB, key crypto.Signer, passphrase string) (string, ssh.PublicKey) {
	t.Helper()
	block, err := ssh.MarshalPrivateKey(key, "")
	if passphrase != "" {
		block, err = ssh.MarshalPrivateKeyWithPassphrase(key, "", []byte(passphrase))
	}
	Must(t, err)
	public, err := ssh.NewPublicKey(key.Public())
	Must(t, err)
	file := WriteFile(t, filepath.Join(t.TempDir(), "key"), pem.EncodeToMemory(block))
	return file, public
}
