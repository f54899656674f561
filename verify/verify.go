// Package verify answers two questions about a stream of bytes: is it what was
// written (size and SHA-1), and is it data that a server can load?
package verify

import (
	"fmt"

	"redoubt/internal/format/seal"
	"redoubt/transport"
)

// Hash sums what is written to it.
type Hash struct{ sum *seal.Hash }

// NewHash returns an empty Hash.
func NewHash() *Hash { return &Hash{seal.NewHash()} }

func (h *Hash) Write(p []byte) (int, error) { return h.sum.Write(p) }

// Digest describes all that was written so far.
func (h *Hash) Digest() transport.Digest { return transport.Digest(h.sum.Digest()) }

// Match returns a transport.ErrMismatch unless the bytes were those of want.
func (h *Hash) Match(want transport.Digest) error {
	if got := h.sum.Digest(); got != seal.Digest(want) {
		return fmt.Errorf("%w: %s", transport.ErrMismatch, got.Against(seal.Digest(want)))
	}
	return nil
}
