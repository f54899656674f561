package verify

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"

	"redoubt/internal/format/pgp"
	"redoubt/internal/format/rdb"
)

// ErrNoPassphrase means that data is encrypted and no passphrase was given.
var ErrNoPassphrase = errors.New("it is encrypted; give --passphrase-file or REDOUBT_PASSPHRASE")

// Plain is the content of a file that may have been encrypted. It ends with
// io.EOF only once the encryption's integrity check has passed.
type Plain struct {
	io.Reader
	Encrypted, Gzipped bool
	// Name is the file name inside the encryption.
	Name string

	decrypter *pgp.Reader
}

// Open decrypts r if it is an OpenPGP message, and then unpacks it if it is
// gzipped, as the backups of shell scripts often are.
func Open(r io.Reader, passphrases [][]byte) (*Plain, error) {
	p := &Plain{Reader: r}
	prefix, err := p.peek()
	if err == nil && !rdb.IsRDB(prefix) && pgp.IsEncrypted(prefix) {
		if len(passphrases) == 0 {
			return nil, ErrNoPassphrase
		}
		if p.decrypter, err = pgp.NewReader(p.Reader, passphrases); err != nil {
			return nil, err
		}
		p.Reader, p.Encrypted, p.Name = p.decrypter, true, p.decrypter.Name
		prefix, err = p.peek()
	}
	if err == nil && bytes.HasPrefix(prefix, []byte("\x1f\x8b")) {
		p.Gzipped = true
		p.Reader, err = gzip.NewReader(p.Reader)
	}
	if err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func (p *Plain) peek() ([]byte, error) {
	buffered := bufio.NewReader(p.Reader)
	p.Reader = buffered
	prefix, err := buffered.Peek(512)
	if err == io.EOF { // and not an error that only wraps it
		err = nil
	}
	return prefix, err
}

// Close ends the decryption. It leaves the underlying reader open.
func (p *Plain) Close() {
	if p.decrypter != nil {
		_ = p.decrypter.Close()
	}
}

// Loadable turns a verdict into an error. A format that is too new passes, so
// that an upgrade of the server never stops its backups.
func Loadable(s rdb.Summary) error {
	if s.Verdict == rdb.Valid || s.Verdict == rdb.TooNew {
		return nil
	}
	return fmt.Errorf("the data is damaged (%s): %s", s.Verdict, s.Problem)
}
