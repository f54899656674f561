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

// A writer passes data through its layers in the order of these fields.
type writer struct {
	literal    io.WriteCloser  // frames the literal data packet
	compressor *deflate.Writer // writes to encrypter from its own goroutine
	encrypter  io.WriteCloser
	out        *bufio.Writer

	err error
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
	e := &writer{out: bufio.NewWriterSize(w, 4*pieceSize)}
	var err error
	e.encrypter, err = startEncryption(e.out, passphrase)
	if err != nil {
		return nil, err
	}
	e.compressor, err = startCompression(e.encrypter, level)
	if err != nil {
		return nil, err
	}
	const isBinary, noDate = true, 0
	e.literal, err = packet.SerializeLiteral(e.compressor, isBinary, name, noDate)
	if err != nil {
		_ = e.compressor.Close()
		return nil, err
	}
	return e, nil
}

// startEncryption writes the passphrase packet, and starts the encrypted packet.
func startEncryption(w io.Writer, passphrase []byte) (io.WriteCloser, error) {
	// GnuPG reads neither the AEAD nor the Argon2 forms that go-crypto can write.
	const useAEAD = false
	config := &packet.Config{
		DefaultCipher: packet.CipherAES256,
		S2KConfig:     &s2k.Config{S2KMode: s2k.IteratedSaltedS2K, Hash: crypto.SHA256, S2KCount: s2kCount},
	}
	key, err := packet.SerializeSymmetricKeyEncrypted(w, passphrase, config)
	if err != nil {
		return nil, fmt.Errorf("deriving the encryption key: %w", err)
	}
	encrypter, err := packet.SerializeSymmetricallyEncrypted(w, config.Cipher(), useAEAD, packet.CipherSuite{}, key, config)
	if err != nil {
		return nil, fmt.Errorf("starting the encryption: %w", err)
	}
	return encrypter, nil
}

// startCompression starts the compressed packet. At level 0 there is no such
// packet, and the data passes through unchanged.
func startCompression(w io.Writer, level int) (*deflate.Writer, error) {
	if level > 0 {
		// As in gpg's own files, the packet has no length: it ends with the encrypted packet.
		header := []byte{oldFormat | tagCompressed<<oldTagShift | indeterminateLength, algorithmZIP}
		if _, err := w.Write(header); err != nil {
			return nil, err
		}
	}
	return deflate.NewWriter(pieceWriter{w}, level)
}

func (e *writer) Write(p []byte) (int, error) {
	if e.err != nil {
		return 0, e.err
	}
	n, err := pieceWriter{e.literal}.Write(p)
	e.err = err
	return n, err
}

func (e *writer) Close() error {
	err := e.err
	if err == nil {
		err = e.finish()
	}
	// The literal packet closes the compressor only when all went well.
	_ = e.compressor.Close()
	e.err = errClosed
	return err
}

// finish ends each layer, from the inside out.
func (e *writer) finish() error {
	if err := e.literal.Close(); err != nil {
		return err
	}
	if err := e.encrypter.Close(); err != nil {
		return err
	}
	return e.out.Flush()
}

// A pieceWriter passes on at most pieceSize bytes in each Write.
type pieceWriter struct{ to io.Writer }

func (w pieceWriter) Write(p []byte) (int, error) {
	written := 0
	for written < len(p) {
		end := min(written+pieceSize, len(p))
		n, err := w.to.Write(p[written:end])
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}
