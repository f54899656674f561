package transport

import (
	"crypto/sha1"
	"fmt"
	"io"
)

// Sum reads r to its end and returns the digest of what it held.
func Sum(r io.Reader) (Digest, error) {
	h := sha1.New()
	size, err := pour(h, r)
	if err != nil {
		return Digest{}, err
	}
	return Digest{Size: size, SHA1: [sha1.Size]byte(h.Sum(nil))}, nil
}

// pour is io.Copy with a buffer large enough to keep system calls few.
func pour(w io.Writer, r io.Reader) (int64, error) {
	return io.CopyBuffer(w, struct{ io.Reader }{r}, make([]byte, 128<<10))
}

func (want Digest) compareSize(size int64) error {
	if size != want.Size {
		return fmt.Errorf("%w: found %d bytes, expected %d", ErrMismatch, size, want.Size)
	}
	return nil
}

func (want Digest) compare(got Digest) error {
	if got.Size == want.Size && got.SHA1 != want.SHA1 {
		return fmt.Errorf("%w: found SHA-1 %x, expected %x", ErrMismatch, got.SHA1, want.SHA1)
	}
	return want.compareSize(got.Size)
}

// readBack checks a copy by hashing what get delivers.
func readBack(want Digest, get func(*download) error) (Proof, error) {
	h := sha1.New()
	d := &download{to: h, accept: want.compareSize}
	if err := d.finish(get(d)); err != nil {
		return "", err
	}
	if err := want.compare(Digest{Size: d.offset, SHA1: [sha1.Size]byte(h.Sum(nil))}); err != nil {
		return "", err
	}
	return ProofReadBack, nil
}
