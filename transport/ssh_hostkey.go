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

// plainAlgorithms are in OpenSSH's order, so that the host offers the key that
// OpenSSH's users have seen.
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

// normalizeFingerprint removes the base64 padding, which ssh-keygen does not print.
func normalizeFingerprint(fingerprint string) (string, error) {
	if fingerprint == "" {
		return "", nil
	}
	fingerprint = strings.TrimRight(fingerprint, "=")
	if !fingerprintPattern.MatchString(fingerprint) {
		return "", errors.New("a host key fingerprint is SHA256: and 43 characters, as ssh-keygen -l prints it")
	}
	return fingerprint, nil
}

func describeKey(key ssh.PublicKey) string { return key.Type() + " " + ssh.FingerprintSHA256(key) }

// wrongKeyError says that the host offered a key that is not the pinned key.
type wrongKeyError struct{ offered ssh.PublicKey }

func (e wrongKeyError) Error() string { return describeKey(e.offered) }

// hostKeyCheck returns the check of the host key, and the algorithms to ask for. The
// known_hosts files are read for each connection, so that a daemon sees corrections.
func (h *host) hostKeyCheck() (ssh.HostKeyCallback, []string, error) {
	if h.Fingerprint != "" {
		return h.checkPinnedKey, slices.Clone(plainAlgorithms), nil
	}
	names := h.knownHostsFiles()
	known, err := h.loadKnownHosts(names)
	if err != nil {
		return nil, nil, err
	}
	// The kinds of key that are on file are asked for first.
	preferred, err := known.algorithmsOnFile(h.addr)
	if err != nil {
		return nil, nil, err
	}
	check := func(name string, remote net.Addr, key ssh.PublicKey) error {
		if err := known.check(name, remote, key); err != nil {
			return permanent(h.explainHostKeyError(err, key, names[0]))
		}
		return nil
	}
	return check, append(preferred, plainAlgorithms...), nil
}

func (h *host) checkPinnedKey(_ string, _ net.Addr, key ssh.PublicKey) error {
	if ssh.FingerprintSHA256(key) != h.Fingerprint {
		return wrongKeyError{key}
	}
	return nil
}

// knownHostsFiles returns the file that the options name, or else the user's and the system's.
func (h *host) knownHostsFiles() []string {
	if h.KnownHosts != "" {
		return []string{h.KnownHosts}
	}
	home, _ := os.UserHomeDir()
	return []string{filepath.Join("/", home, ".ssh", "known_hosts"), "/etc/ssh/ssh_known_hosts"}
}

// knownHosts is the content of the known_hosts files.
type knownHosts struct {
	check ssh.HostKeyCallback
	// lines has the lines of each file, by the file's name.
	lines map[string][][]byte
}

func (h *host) loadKnownHosts(names []string) (knownHosts, error) {
	lines := map[string][][]byte{}
	var readable []string
	for _, name := range names {
		text, err := os.ReadFile(name)
		switch {
		case err != nil && h.KnownHosts == "":
			continue // The default files are optional.
		case err != nil:
			return knownHosts{}, fmt.Errorf("reading the known hosts: %w", err)
		case isUTF16(text) || bytes.HasPrefix(text, utf8BOM):
			return knownHosts{}, fmt.Errorf("%s starts with a byte-order mark; save it as plain UTF-8 without one", name)
		}
		readable = append(readable, name)
		lines[name] = bytes.Split(text, []byte("\n"))
	}
	check, err := knownhosts.New(readable...)
	if err != nil {
		return knownHosts{}, fmt.Errorf("reading the known hosts: %w; each line should be as ssh-keyscan prints it", err)
	}
	return knownHosts{check: check, lines: lines}, nil
}

// algorithmsOnFile returns the algorithms of the keys that are known for addr. It checks
// a dummy key, because the library lists the known keys only in the error of a failed check.
func (k knownHosts) algorithmsOnFile(addr string) ([]string, error) {
	dummy, err := ssh.NewPublicKey(make(ed25519.PublicKey, ed25519.PublicKeySize))
	if err != nil {
		return nil, err
	}
	err = k.check(addr, &net.TCPAddr{}, dummy)
	mismatch, ok := errors.AsType[*knownhosts.KeyError](err)
	if !ok {
		return nil, nil
	}
	var algorithms []string
	for _, known := range mismatch.Want {
		if k.isAuthority(known) {
			algorithms = append(algorithms, certificateAlgorithms...)
		} else {
			algorithms = append(algorithms, algorithmsFor(known.Key)...)
		}
	}
	return algorithms, nil
}

// isAuthority reports whether a known key is that of a certificate authority.
func (k knownHosts) isAuthority(known knownhosts.KnownKey) bool {
	lines := k.lines[known.Filename]
	return known.Line <= len(lines) && bytes.Contains(lines[known.Line-1], []byte("@cert-authority"))
}

// explainHostKeyError explains why the known hosts refuse a key. It suggests adding an
// unknown key to file.
func (h *host) explainHostKeyError(err error, key ssh.PublicKey, file string) error {
	offered := describeKey(key)
	mismatch, ok := errors.AsType[*knownhosts.KeyError](err)
	if !ok {
		return fmt.Errorf("the host key of %s, %s, is refused: %w", h.addr, offered, err)
	}
	if len(mismatch.Want) == 0 {
		name, port, _ := net.SplitHostPort(h.addr)
		const format = "the host key of %s is unknown: it offered %s; " +
			"if that is right, pin that fingerprint or run: ssh-keyscan -p %s %s >> %s"
		return fmt.Errorf(format, h.addr, offered, port, name, file)
	}
	known := mismatch.Want[0]
	const format = "the host key of %s has changed: it offered %s, unlike %s:%d; " +
		"if the host was reinstalled, replace that line, else someone may be posing as it"
	return fmt.Errorf(format, h.addr, offered, known.Filename, known.Line)
}

func (h *host) notPinnedError(offeredKeys []string) error {
	const format = "the host key of %s is not the pinned %s: it offered %s; " +
		"if the host was reinstalled, pin the new fingerprint, else someone may be posing as it"
	return permanent(fmt.Errorf(format, h.addr, h.Fingerprint, strings.Join(offeredKeys, " and ")))
}
