package pgp

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
)

// maxPassphrase stays well within the locked memory in which gpg holds a passphrase.
const maxPassphrase = 4096

var errEmpty = errors.New("the passphrase is empty")

// ParsePassphrase returns the passphrase in a file's or a variable's content:
// all of the content but one final line feed. It refuses any content that
// `gpg --passphrase-file` would read differently from what its author expects.
func ParsePassphrase(raw []byte) ([]byte, error) {
	text := string(bytes.TrimSuffix(raw, []byte("\n")))
	switch {
	case text == "":
		return nil, errEmpty
	case strings.HasPrefix(text, "\xFF\xFE"), strings.HasPrefix(text, "\xFE\xFF"):
		return nil, errors.New("the passphrase is saved as UTF-16; save it as UTF-8 without a byte-order mark")
	case strings.HasPrefix(text, byteOrderMark):
		return nil, errors.New("the passphrase starts with a byte-order mark, which gpg would take as part of it; " +
			"save it as UTF-8 without one")
	case strings.Contains(text, "\x00"):
		return nil, errors.New("the passphrase holds a NUL byte, where gpg would cut it; " +
			"use UTF-8 text, not UTF-16 or raw random bytes")
	case strings.Contains(text, "\r"):
		return nil, errors.New("the passphrase holds a carriage return (CRLF line ending), which gpg would take as part of it; " +
			"save it with a Unix line ending")
	case strings.Contains(text, "\n"):
		return nil, errors.New("the passphrase has more than one line, and gpg would use only the first; " +
			"remove the others, blank ones too")
	case len(text) > maxPassphrase:
		return nil, fmt.Errorf("the passphrase is too long: gpg cannot be relied on to take more than %d bytes", maxPassphrase)
	}
	return []byte(text), nil
}

// GeneratePassphrase returns 140 random bits as seven groups of four characters,
// without the letters that handwriting confuses with digits.
func GeneratePassphrase() string {
	const alphabet = "0123456789abcdefghjkmnpqrstvwxyz"
	groups := make([]string, 7)
	for i := range groups {
		group := make([]byte, 4)
		_, _ = rand.Read(group) // never fails
		for j, b := range group {
			group[j] = alphabet[int(b)%len(alphabet)]
		}
		groups[i] = string(group)
	}
	return strings.Join(groups, "-")
}
