package seal

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"github.com/klauspost/compress/gzip"

	"redoubt/internal/format/pgp"
	"redoubt/internal/format/rdb"
)

// ErrNoPassphrase means that data is encrypted and no passphrase was given.
var ErrNoPassphrase = errors.New("it is encrypted; give --passphrase-file or REDOUBT_PASSPHRASE")

const gzipMagic = "\x1f\x8b"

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
	if err := p.decrypt(passphrases); err != nil {
		return nil, err
	}
	if err := p.gunzip(); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func (p *Plain) decrypt(passphrases [][]byte) error {
	prefix, err := p.peek()
	if err != nil {
		return err
	}
	if rdb.IsRDB(prefix) || !pgp.IsEncrypted(prefix) {
		return nil
	}
	if len(passphrases) == 0 {
		return ErrNoPassphrase
	}
	p.decrypter, err = pgp.NewReader(p.Reader, passphrases)
	if err != nil {
		return err
	}
	p.Reader = p.decrypter
	p.Encrypted = true
	p.Name = p.decrypter.Name
	return nil
}

func (p *Plain) gunzip() error {
	prefix, err := p.peek()
	if err != nil || !bytes.HasPrefix(prefix, []byte(gzipMagic)) {
		return err
	}
	p.Gzipped = true
	p.Reader, err = gzip.NewReader(p.Reader)
	return err
}

// peek shows the first bytes, and leaves them to be read.
func (p *Plain) peek() ([]byte, error) {
	// NewReader adds no second buffer to a reader that it made itself.
	buffered := bufio.NewReader(p.Reader)
	p.Reader = buffered
	prefix, err := buffered.Peek(512)
	// A short file is fine. An error that only wraps io.EOF is a lost connection.
	if err == io.EOF {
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
