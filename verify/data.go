package verify

import (
	"fmt"
	"io"

	"redoubt/internal/format/rdb"
	"redoubt/internal/format/seal"
)

// ErrNoPassphrase means that data is encrypted and no passphrase was given.
var ErrNoPassphrase = seal.ErrNoPassphrase

// Plain is the content of a file that may have been encrypted. It ends with
// io.EOF only once the encryption's integrity check has passed.
type Plain = seal.Plain

// Open decrypts r if it is an OpenPGP message, and then unpacks it if it is
// gzipped, as the backups of shell scripts often are.
func Open(r io.Reader, passphrases [][]byte) (*Plain, error) { return seal.Open(r, passphrases) }

// Loadable turns a verdict into an error. A format that is too new passes, so
// that an upgrade of the server never stops its backups.
func Loadable(s rdb.Summary) error {
	if s.Verdict == rdb.Valid || s.Verdict == rdb.TooNew {
		return nil
	}
	return fmt.Errorf("the data is damaged (%s): %s", s.Verdict, s.Problem)
}
