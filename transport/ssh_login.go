package transport

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"
)

func loadKey(file, passphrase string) (ssh.Signer, error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("reading the SSH key: %w", err)
	}
	text = withoutBOM(text)
	signer, err := ssh.ParsePrivateKey(text)
	encrypted := hasType[*ssh.PassphraseMissingError](err)
	if encrypted && passphrase != "" {
		signer, err = ssh.ParsePrivateKeyWithPassphrase(text, []byte(passphrase))
	}
	if err == nil {
		return signer, nil
	}
	var problem string
	switch {
	case encrypted && passphrase == "":
		problem = "is encrypted; give its passphrase, or load it into ssh-agent and name no key"
	case encrypted:
		problem = "does not open with that passphrase"
	case isUTF16(text):
		problem = "is UTF-16 text; save it as UTF-8"
	case bytes.HasPrefix(text, []byte("PuTTY")):
		problem = "is in PuTTY's format; convert it with puttygen -O private-openssh"
	case isPublicKey(text):
		problem = "is a public key; give the private one, usually the same name without .pub"
	default:
		problem = "cannot be used: " + err.Error()
	}
	return nil, fmt.Errorf("the SSH key %s %s", file, problem)
}

func isPublicKey(text []byte) bool {
	_, _, _, _, err := ssh.ParseAuthorizedKey(text)
	return err == nil
}

// loginMethods returns the ways to log in, in the order to try them. The caller calls
// closeAgent after the login.
func (h *host) loginMethods(timeout time.Duration) (methods []ssh.AuthMethod, closeAgent func()) {
	var byPassword []ssh.AuthMethod
	if h.Password != "" {
		byPassword = []ssh.AuthMethod{ssh.Password(h.Password), ssh.KeyboardInteractive(h.answerPrompts)}
	}
	if h.key != nil {
		return slices.Insert(byPassword, 0, ssh.PublicKeys(h.key)), func() {}
	}
	keys, closeAgent := agentKeys(timeout)
	keys = append(keys, h.homeKeys()...)
	// The password goes first, because an agent with many keys could use up the server's tries.
	return append(byPassword, ssh.PublicKeys(keys...)), closeAgent
}

// agentKeys returns the keys of ssh-agent, which can sign until closeAgent is called.
// An agent that is missing or broken has no keys.
func agentKeys(timeout time.Duration) (keys []ssh.Signer, closeAgent func()) {
	conn, err := net.DialTimeout("unix", os.Getenv("SSH_AUTH_SOCK"), timeout)
	if err != nil {
		return nil, func() {}
	}
	_ = conn.SetDeadline(time.Now().Add(timeout))
	keys, _ = agent.NewClient(conn).Signers()
	return keys, func() { _ = conn.Close() }
}

// homeKeys returns the usable keys with default names in ~/.ssh.
func (h *host) homeKeys() []ssh.Signer {
	home, err := os.UserHomeDir()
	if err != nil {
		return nil
	}
	var keys []ssh.Signer
	for _, name := range []string{"id_ed25519", "id_ecdsa", "id_rsa"} {
		file := filepath.Join(home, ".ssh", name)
		if key, err := loadKey(file, h.KeyPassphrase); err == nil {
			keys = append(keys, key)
		}
	}
	return keys
}

// answerPrompts gives the password to each prompt that does not echo its answer.
func (h *host) answerPrompts(_, _ string, questions []string, echoed []bool) ([]string, error) {
	answers := make([]string, len(questions))
	for i := range answers {
		if !echoed[i] {
			answers[i] = h.Password
		}
	}
	return answers, nil
}
