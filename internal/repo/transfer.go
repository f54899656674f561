package repo

import (
	"bytes"
	"context"
	"fmt"
	"io"

	"redoubt/internal/repo/catalog"
	"redoubt/transport"
	"redoubt/verify"
)

var (
	errTooLarge           = fmt.Errorf("%w: it is larger than any that Redoubt writes", catalog.ErrBadManifest)
	errLargerThanManifest = fmt.Errorf("%w: it is larger than its manifest says", transport.ErrMismatch)
)

// read gets a small file, such as a manifest or a pin.
func (p *Place) read(ctx context.Context, key string) ([]byte, error) {
	return p.readVersion(ctx, transport.Object{Key: key})
}

func (p *Place) readVersion(ctx context.Context, version transport.Object) ([]byte, error) {
	var content bytes.Buffer
	err := p.get(ctx, version, &limitedWriter{to: &content, left: catalog.MaxManifestSize, beyond: errTooLarge})
	return content.Bytes(), err
}

// write stores a small file.
func (p *Place) write(ctx context.Context, key string, content []byte) (transport.Proof, error) {
	digest, err := transport.Sum(bytes.NewReader(content))
	if err != nil {
		return "", err
	}
	return p.store.Put(ctx, key, bytes.NewReader(content), digest)
}

// download writes an object to w, and fails unless it was exactly want.
func (p *Place) download(ctx context.Context, key string, want transport.Digest, w io.Writer) error {
	version, err := p.findVersion(ctx, key, want)
	if err != nil {
		return err
	}
	return p.downloadVersion(ctx, version, want, w)
}

func (p *Place) downloadVersion(ctx context.Context, version transport.Object, want transport.Digest, w io.Writer) error {
	sum := verify.NewHash()
	limited := &limitedWriter{to: io.MultiWriter(w, sum), left: want.Size, beyond: errLargerThanManifest}
	if err := p.get(ctx, version, limited); err != nil {
		return err
	}
	return sum.Match(want)
}

// limitedWriter keeps a place from filling our memory or our disk.
type limitedWriter struct {
	to   io.Writer
	left int64
	// beyond is the error for a write past the limit.
	beyond error
}

func (l *limitedWriter) Write(p []byte) (int, error) {
	l.left -= int64(len(p))
	if l.left < 0 {
		return 0, l.beyond
	}
	return l.to.Write(p)
}

// progressAt shows the bytes of an upload as the transport reads them.
type progressAt struct {
	from io.ReaderAt
	bar  io.Writer
}

func (p progressAt) ReadAt(b []byte, offset int64) (int, error) {
	n, err := p.from.ReadAt(b, offset)
	_, _ = p.bar.Write(b[:n])
	return n, err
}
