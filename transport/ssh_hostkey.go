package transport

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"
)

var fingerprintPattern = regexp.MustCompile(`^SHA256:[A-Za-z0-9+/]{43}$`)

// plainAlgorithms are in OpenSSH's order, so that we are offered the key that
// its users have seen.
var plainAlgorithms = []string{
	ssh.KeyAlgoED25519, ssh.KeyAlgoECDSA256, ssh.KeyAlgoECDSA384, ssh.KeyAlgoECDSA521,
	ssh.KeyAlgoRSASHA512, ssh.KeyAlgoRSASHA256, ssh.KeyAlgoRSA,
}

var certificateAlgorithms = []string{
	ssh.CertAlgoED25519v01, ssh.CertAlgoECDSA256v01, ssh.CertAlgoECDSA384v01, ssh.CertAlgoECDSA521v01,
	ssh.CertAlgoRSASHA512v01, ssh.CertAlgoRSASHA256v01,
}

func algorithmsFor(key ssh.PublicKey) []string {
	if key.Type() == ssh.KeyAlgoRSA {
		return []string{ssh.KeyAlgoRSASHA512, ssh.KeyAlgoRSASHA256, ssh.KeyAlgoRSA}
	}
	return []string{key.Type()}
}

// wrongKey is a host key other than the pinned one.
type wrongKey struct{ offered ssh.PublicKey }

func (w wrongKey) Error() string { return w.offered.Type() + " " + ssh.FingerprintSHA256(w.offered) }

// hostKeyCheck returns the check, and the algorithms to ask for. The files are
// read for each connection, so that a daemon sees corrections.
func (h *host) hostKeyCheck() (ssh.HostKeyCallback, []string, error) {
	if h.Fingerprint != "" {
		return func(_ string, _ net.Addr, key ssh.PublicKey) error {
			if ssh.FingerprintSHA256(key) != h.Fingerprint {
				return wrongKey{key}
			}
			return nil
		}, slices.Clone(plainAlgorithms), nil
	}
	names := []string{h.KnownHosts}
	if h.KnownHosts == "" {
		home, _ := os.UserHomeDir()
		names = []string{filepath.Join("/", home, ".ssh", "known_hosts"), "/etc/ssh/ssh_known_hosts"}
	}
	lines := map[string][][]byte{}
	var readable []string
	for _, name := range names {
		text, err := os.ReadFile(name)
		switch {
		case err != nil && h.KnownHosts == "":
			continue
		case err != nil:
			return nil, nil, fmt.Errorf("reading the known hosts: %w", err)
		case isUTF16(text) || bytes.HasPrefix(text, utf8BOM):
			return nil, nil, fmt.Errorf("%s starts with a byte-order mark; save it as plain UTF-8 without one", name)
		}
		readable, lines[name] = append(readable, name), bytes.Split(text, []byte("\n"))
	}
	check, err := knownhosts.New(readable...)
	if err != nil {
		return nil, nil, fmt.Errorf("reading the known hosts: %w; each line should be as ssh-keyscan prints it", err)
	}

	// Ask first for the kinds of key that are on file, which a stranger's key reveals.
	stranger, err := ssh.NewPublicKey(make(ed25519.PublicKey, ed25519.PublicKeySize))
	if err != nil {
		return nil, nil, err
	}
	var algorithms []string
	if onFile, ok := errors.AsType[*knownhosts.KeyError](check(h.addr, &net.TCPAddr{}, stranger)); ok {
		for _, known := range onFile.Want {
			if file := lines[known.Filename]; known.Line <= len(file) && bytes.Contains(file[known.Line-1], []byte("@cert-authority")) {
				algorithms = append(algorithms, certificateAlgorithms...)
			} else {
				algorithms = append(algorithms, algorithmsFor(known.Key)...)
			}
		}
	}
	return func(name string, remote net.Addr, key ssh.PublicKey) error {
		return permanent(h.explainHostKey(check(name, remote, key), key, names[0]))
	}, append(algorithms, plainAlgorithms...), nil
}

func (h *host) explainHostKey(err error, key ssh.PublicKey, file string) error {
	offered := wrongKey{key}.Error()
	switch mismatch, ok := errors.AsType[*knownhosts.KeyError](err); {
	case err == nil:
		return nil
	case !ok:
		return fmt.Errorf("the host key of %s, %s, is refused: %w", h.addr, offered, err)
	case len(mismatch.Want) == 0:
		name, port, _ := net.SplitHostPort(h.addr)
		return fmt.Errorf("the host key of %s is unknown: it offered %s; if that is right, pin that fingerprint or run: ssh-keyscan -p %s %s >> %s",
			h.addr, offered, port, name, file)
	default:
		known := mismatch.Want[0]
		return fmt.Errorf("the host key of %s has changed: it offered %s, unlike %s:%d; if the host was reinstalled, replace that line, else someone may be posing as it",
			h.addr, offered, known.Filename, known.Line)
	}
}

func (h *host) notPinned(offered []string) error {
	return permanent(fmt.Errorf("the host key of %s is not the pinned %s: it offered %s; if the host was reinstalled, pin the new fingerprint, else someone may be posing as it",
		h.addr, h.Fingerprint, strings.Join(offered, " and ")))
}
