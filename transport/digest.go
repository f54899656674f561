package transport

import (
	"crypto/sha1"
	"fmt"
	"hash"
	"io"
)

// Sum reads r to its end and returns the digest of what it held.
func Sum(r io.Reader) (Digest, error) {
	h := sha1.New()
	size, err := copyBuffered(h, r)
	if err != nil {
		return Digest{}, err
	}
	return digestOf(h, size), nil
}

// digestOf returns the digest of the size bytes that were written to a SHA-1 hash.
func digestOf(h hash.Hash, size int64) Digest {
	return Digest{Size: size, SHA1: [sha1.Size]byte(h.Sum(nil))}
}

func (want Digest) compareSize(size int64) error {
	if size != want.Size {
		return fmt.Errorf("%w: found %d bytes, expected %d", ErrMismatch, size, want.Size)
	}
	return nil
}

func (want Digest) compare(got Digest) error {
	if err := want.compareSize(got.Size); err != nil {
		return err
	}
	if got.SHA1 != want.SHA1 {
		return fmt.Errorf("%w: found SHA-1 %x, expected %x", ErrMismatch, got.SHA1, want.SHA1)
	}
	return nil
}

// readBack checks a copy by hashing what get delivers.
func readBack(want Digest, get func(*download) error) (Proof, error) {
	h := sha1.New()
	d := &download{to: h, checkSize: want.compareSize}
	if err := get(d); err != nil {
		return "", err
	}
	if err := d.checkComplete(); err != nil {
		return "", err
	}
	if err := want.compare(digestOf(h, d.offset)); err != nil {
		return "", err
	}
	return ProofReadBack, nil
}
