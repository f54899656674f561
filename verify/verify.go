// Package verify answers two questions about a stream of bytes: is it what was
// written (size and SHA-1), and is it data that a server can load?
package verify

import (
	"crypto/sha1"
	"fmt"
	"hash"

	"redoubt/transport"
)

// Hash sums what is written to it.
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
func (h *Hash) Digest() transport.Digest {
	return transport.Digest{Size: h.size, SHA1: [sha1.Size]byte(h.sha.Sum(nil))}
}

// Match returns a transport.ErrMismatch unless the bytes were those of want.
func (h *Hash) Match(want transport.Digest) error {
	if got := h.Digest(); got != want {
		return fmt.Errorf("%w: got %d bytes with SHA-1 %x, want %d with %x", transport.ErrMismatch, got.Size, got.SHA1, want.Size, want.SHA1)
	}
	return nil
}
