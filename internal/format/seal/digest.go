package seal

import (
	"crypto/sha1"
	"errors"
	"fmt"
	"hash"
	"io"
)

// Digest identifies some bytes.
type Digest struct {
	Size int64
	SHA1 [sha1.Size]byte
}

// Against words the difference between two digests.
func (d Digest) Against(want Digest) string {
	return fmt.Sprintf("got %d bytes with SHA-1 %x, want %d with %x", d.Size, d.SHA1, want.Size, want.SHA1)
}

// Hash works out the digest of what is written to it.
type Hash struct {
	sha  hash.Hash
	size int64
}

// NewHash returns an empty Hash.
func NewHash() *Hash { return &Hash{sha: sha1.New()} }

func (h *Hash) Write(p []byte) (int, error) {
	h.size += int64(len(p))
	return h.sha.Write(p)
}

// Digest describes all that was written so far.
func (h *Hash) Digest() Digest {
	return Digest{Size: h.size, SHA1: [sha1.Size]byte(h.sha.Sum(nil))}
}

var errMismatch = errors.New("size or SHA-1 differs")

// checkedReader hashes what it reads. It stops at the expected size, so that a
// forged file cannot fill the disk.
type checkedReader struct {
	from io.Reader
	want Digest
	hash *Hash
}

func (c *checkedReader) Read(p []byte) (int, error) {
	n, err := c.from.Read(p)
	_, _ = c.hash.Write(p[:n]) // A hash never fails.
	if c.hash.size > c.want.Size {
		return 0, fmt.Errorf("%w: it is larger than its manifest says", errMismatch)
	}
	return n, err
}

func (c *checkedReader) match() error {
	if got := c.hash.Digest(); got != c.want {
		return fmt.Errorf("%w: %s", errMismatch, got.Against(c.want))
	}
	return nil
}
