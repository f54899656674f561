// Package pgp writes and reads the passphrase-encrypted files of `gpg -c`.
//
// All cryptography is go-crypto's. This package arranges it into pipelines that
// use several cores in flat memory, and refuses what a backup must never be.
package pgp

import (
	"bufio"
	"crypto"
	"errors"
	"fmt"
	"io"

	"github.com/ProtonMail/go-crypto/openpgp/packet"
	"github.com/ProtonMail/go-crypto/openpgp/s2k"

	"redoubt/internal/format/deflate"
)

// DefaultLevel is the fastest, and gives dumps a little smaller than `gpg -c` does.
const DefaultLevel = 1

const (
	maxName   = 255
	s2kCount  = 65011712 // bytes hashed to derive a key; the most that the format allows
	pieceSize = 64 << 10 // each layer of go-crypto buffers a copy of what one Write gives it
)

type writer struct {
	literal io.WriteCloser  // feeds blocks
	blocks  *deflate.Writer // feeds sealed, from a goroutine
	sealed  io.WriteCloser  // feeds out
	out     *bufio.Writer
	err     error
}

var errClosed = errors.New("the encrypted stream is closed")

// NewWriter encrypts to w, as a binary file called name. Level 0 is no
// compression, and 1 to 9 are deflate levels.
//
// Another goroutine writes to w until Close returns. Close must be called even
// after an error; only if it returns nil is the message complete.
func NewWriter(w io.Writer, passphrase []byte, name string, level int) (io.WriteCloser, error) {
	switch {
	case len(passphrase) == 0:
		return nil, errEmpty
	case len(name) > maxName:
		return nil, fmt.Errorf("a name of %d bytes is too long for OpenPGP, which holds %d", len(name), maxName)
	}
	// GnuPG reads neither the AEAD nor the Argon2 forms that go-crypto can write.
	config := &packet.Config{
		DefaultCipher: packet.CipherAES256,
		S2KConfig:     &s2k.Config{S2KMode: s2k.IteratedSaltedS2K, Hash: crypto.SHA256, S2KCount: s2kCount},
	}
	e := &writer{out: bufio.NewWriterSize(w, 4*pieceSize)}
	key, err := packet.SerializeSymmetricKeyEncrypted(e.out, passphrase, config)
	if err != nil {
		return nil, fmt.Errorf("deriving the encryption key: %w", err)
	}
	if e.sealed, err = packet.SerializeSymmetricallyEncrypted(e.out, config.Cipher(), false, packet.CipherSuite{}, key, config); err != nil {
		return nil, fmt.Errorf("starting the encryption: %w", err)
	}
	if level > 0 {
		// As in gpg's own files, the compressed packet has no length: it ends with the encryption.
		if _, err := e.sealed.Write([]byte{oldFormat | tagCompressed<<2 | noLength, algorithmZIP}); err != nil {
			return nil, err
		}
	}
	if e.blocks, err = deflate.NewWriter(inPieces{e.sealed}, level); err != nil {
		return nil, err
	}
	if e.literal, err = packet.SerializeLiteral(e.blocks, true, name, 0); err != nil {
		_ = e.blocks.Close()
		return nil, err
	}
	return e, nil
}

func (e *writer) Write(p []byte) (int, error) {
	var n int
	if e.err == nil {
		n, e.err = inPieces{e.literal}.Write(p)
	}
	return n, e.err
}

func (e *writer) Close() error {
	err := e.err
	for _, step := range []func() error{e.literal.Close, e.sealed.Close, e.out.Flush} {
		if err == nil {
			err = step()
		}
	}
	_ = e.blocks.Close() // the literal packet closes it only when all went well
	e.err = errClosed
	return err
}

type inPieces struct{ to io.Writer }

func (w inPieces) Write(p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		var wrote int
		wrote, err = w.to.Write(p[n:min(n+pieceSize, len(p))])
		n += wrote
	}
	return n, err
}
