package agent

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"redoubt/internal/catalog"
	"redoubt/transport"
	"redoubt/verify"
)

// payload is a backup on its way to a place.
type payload struct {
	record
	// file holds the stored bytes, checked. It is nil until they are needed.
	file *os.File
}

// id is empty for no payload.
func (p *payload) id() catalog.ID {
	if p == nil {
		return ""
	}
	return p.ID
}

func (p *payload) close() {
	if p.file != nil {
		_ = p.file.Close() // it was only read
	}
}

var errNoSource = errors.New("no good copy could be read")

// fetch finds the payload's bytes in the first place that has them whole.
func (j *job) fetch(ctx context.Context, data *payload) error {
	if data.file != nil {
		return nil
	}
	errs := []error{errNoSource}
	for _, h := range j.holdings(data.ID) {
		var err error
		if data.file, err = j.fetchFile(ctx, h.place, h.Key(data.Ending()), data.Stored.Digest()); err == nil {
			return nil
		}
		errs = append(errs, fmt.Errorf("%s: %w", h, err))
	}
	return errors.Join(errs...)
}

// fetchFile opens a checked local copy of an object.
func (j *job) fetchFile(ctx context.Context, p *place, key string, want transport.Digest) (*os.File, error) {
	if p.isLocal() {
		if _, err := p.store.Check(ctx, key, want); err != nil {
			return nil, err
		}
		return os.Open(filepath.Join(j.cfg.Store, key))
	}
	scratch, err := j.newScratch()
	if err != nil {
		return nil, err
	}
	if err := p.download(ctx, key, want, scratch); err != nil {
		return nil, errors.Join(err, scratch.file.Close())
	}
	return scratch.file, nil
}

// download writes an object to w, and fails unless it was exactly want.
func (p *place) download(ctx context.Context, key string, want transport.Digest, w io.Writer) error {
	sum := verify.NewHash()
	if err := p.store.Get(ctx, key, &boundedWriter{io.MultiWriter(w, sum), want.Size}); err != nil {
		return err
	}
	return sum.Match(want)
}

// boundedWriter stops a source that gives more than its manifest promised.
type boundedWriter struct {
	w    io.Writer
	left int64
}

func (b *boundedWriter) Write(p []byte) (int, error) {
	if b.left -= int64(len(p)); b.left < 0 {
		return 0, fmt.Errorf("%w: it is larger than its manifest says", transport.ErrMismatch)
	}
	return b.w.Write(p)
}
