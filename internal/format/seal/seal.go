// Package seal turns plain bytes into stored bytes, and back. Pack compresses,
// encrypts and hashes. Unpack undoes that, and checks that the result is what Pack
// was given.
package seal

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"redoubt/internal/format/pgp"
)

// ErrMisnamed means that the name inside the encryption is not the one that was expected.
var ErrMisnamed = errors.New("it is not the backup that it claims to be")

// PackOptions says how to encrypt.
type PackOptions struct {
	// Name goes inside the encryption, where it ties the bytes to one backup.
	Name string
	// Passphrase is nil to store the bytes as they are.
	Passphrase  []byte
	Compression int
}

// Packed describes the bytes before and after packing.
type Packed struct{ Plain, Stored Digest }

// Pack writes the stored form of all that write writes, in one pass.
func Pack(to io.Writer, o PackOptions, write func(plain io.Writer) error) (Packed, error) {
	plain := NewHash()
	stored := NewHash()
	encrypter, err := newEncrypter(io.MultiWriter(to, stored), o)
	if err != nil {
		return Packed{}, err
	}
	writeErr := write(io.MultiWriter(plain, encrypter))
	closeErr := encrypter.Close()
	return Packed{Plain: plain.Digest(), Stored: stored.Digest()}, cmp.Or(writeErr, closeErr)
}

func newEncrypter(to io.Writer, o PackOptions) (io.WriteCloser, error) {
	if o.Passphrase == nil {
		return unencrypted{to}, nil
	}
	return pgp.NewWriter(to, o.Passphrase, o.Name, o.Compression)
}

type unencrypted struct{ io.Writer }

func (unencrypted) Close() error { return nil }

// UnpackOptions says what the stored bytes must turn out to be.
type UnpackOptions struct {
	Passphrases [][]byte
	Encrypted   bool
	Name        string
	Plain       Digest
}

// Unpack lets read take the plain bytes, to their end. Only a nil error says that
// they were the right ones. It never gives read more bytes than are expected.
func Unpack(stored io.Reader, o UnpackOptions, read func(plain io.Reader) error) error {
	plain, err := Open(stored, o.Passphrases)
	if err != nil {
		return err
	}
	defer plain.Close()
	renamed := o.Encrypted && plain.Name != o.Name
	if renamed || plain.Encrypted != o.Encrypted {
		return fmt.Errorf("%w: inside it is named %.80q", ErrMisnamed, plain.Name)
	}
	checked := &checkedReader{from: plain, want: o.Plain, hash: NewHash()}
	if err := read(checked); err != nil {
		return err
	}
	// A download reports a fault in the stored bytes only at their end.
	if _, err := io.Copy(io.Discard, stored); err != nil {
		return err
	}
	return checked.match()
}
