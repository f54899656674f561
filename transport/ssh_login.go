package transport

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"
)

var utf8BOM = []byte("\xef\xbb\xbf")

func withoutBOM(text []byte) []byte { return bytes.TrimPrefix(text, utf8BOM) }

func isUTF16(text []byte) bool {
	return bytes.HasPrefix(text, []byte("\xff\xfe")) || bytes.HasPrefix(text, []byte("\xfe\xff"))
}

func loadKey(file, passphrase string) (ssh.Signer, error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("reading the SSH key: %w", err)
	}
	text = withoutBOM(text)
	signer, err := ssh.ParsePrivateKey(text)
	_, locked := errors.AsType[*ssh.PassphraseMissingError](err)
	if locked && passphrase != "" {
		signer, err = ssh.ParsePrivateKeyWithPassphrase(text, []byte(passphrase))
	}
	if err == nil {
		return signer, nil
	}
	problem := "cannot be used: " + err.Error()
	switch _, _, _, _, notPublic := ssh.ParseAuthorizedKey(text); {
	case locked && passphrase == "":
		problem = "is encrypted; give its passphrase, or load it into ssh-agent and name no key"
	case locked:
		problem = "does not open with that passphrase"
	case isUTF16(text):
		problem = "is UTF-16 text; save it as UTF-8"
	case bytes.HasPrefix(text, []byte("PuTTY")):
		problem = "is in PuTTY's format; convert it with puttygen -O private-openssh"
	case notPublic == nil:
		problem = "is a public key; give the private one, usually the same name without .pub"
	}
	return nil, fmt.Errorf("the SSH key %s %s", file, problem)
}

// loginMethods returns the ways to log in, and a function to call afterwards.
func (h *host) loginMethods(timeout time.Duration) ([]ssh.AuthMethod, func()) {
	var byPassword []ssh.AuthMethod
	if h.Password != "" {
		byPassword = []ssh.AuthMethod{ssh.Password(h.Password), ssh.KeyboardInteractive(h.answer)}
	}
	if h.key != nil {
		return slices.Insert(byPassword, 0, ssh.PublicKeys(h.key)), func() {}
	}
	var signers []ssh.Signer
	done := func() {}
	if conn, err := net.DialTimeout("unix", os.Getenv("SSH_AUTH_SOCK"), timeout); err == nil {
		_ = conn.SetDeadline(time.Now().Add(timeout))
		signers, _ = agent.NewClient(conn).Signers() // a broken agent is like none
		done = func() { _ = conn.Close() }
	}
	if home, err := os.UserHomeDir(); err == nil {
		for _, name := range []string{"id_ed25519", "id_ecdsa", "id_rsa"} {
			if key, err := loadKey(filepath.Join(home, ".ssh", name), h.KeyPassphrase); err == nil {
				signers = append(signers, key)
			}
		}
	}
	// The password goes first, or a well-stocked agent would use up the server's tries.
	return append(byPassword, ssh.PublicKeys(signers...)), done
}

// answer gives the password to each prompt that would not show it.
func (h *host) answer(_, _ string, questions []string, echoed []bool) ([]string, error) {
	answers := make([]string, len(questions))
	for i := range answers {
		if !echoed[i] {
			answers[i] = h.Password
		}
	}
	return answers, nil
}
