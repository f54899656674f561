package agent

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"sync"

	"redoubt/internal/config"
	"redoubt/internal/repo/catalog"
	"redoubt/transport"
	"redoubt/verify"
)

// place is the local store or a target, open for one job.
type place struct {
	config.Place
	// store is nil if the place could not be opened.
	store transport.Store

	mu      sync.Mutex
	listing catalog.Listing
	err     error
}

// seen is the latest listing, or the reason why there is none.
func (p *place) seen() (catalog.Listing, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.listing, p.err
}

func (p *place) isLocal() bool { return p.Name == config.LocalName }

var errTooLarge = fmt.Errorf("%w: it is larger than any that Redoubt writes", catalog.ErrBadManifest)

// smallBuffer keeps a place from filling our memory.
type smallBuffer struct{ data []byte }

func (b *smallBuffer) Write(p []byte) (int, error) {
	if len(b.data)+len(p) > catalog.MaxManifestSize {
		return 0, errTooLarge
	}
	b.data = append(b.data, p...)
	return len(p), nil
}

func (p *place) read(ctx context.Context, key string) ([]byte, error) {
	var b smallBuffer
	err := p.store.Get(ctx, key, &b)
	return b.data, err
}

func (p *place) write(ctx context.Context, key string, data []byte) error {
	digest, err := transport.Sum(bytes.NewReader(data))
	if err == nil {
		_, err = p.store.Put(ctx, key, bytes.NewReader(data), digest)
	}
	return err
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

// holding is one copy in one place.
type holding struct {
	*place
	catalog.Entry
}

func (h holding) String() string { return h.place.Name + " (" + string(h.Tier) + ")" }

// remove deletes the manifest first: a crash then leaves leftovers, never a
// backup without its data.
func (h holding) remove(ctx context.Context) error {
	if err := h.store.Delete(ctx, h.Key(catalog.ManifestEnding)); err != nil {
		return err
	}
	h.mu.Lock()
	h.listing = h.listing.Without(h.Ref)
	h.mu.Unlock()
	for ending := range h.Files {
		if ending == catalog.ManifestEnding {
			continue
		}
		if err := h.store.Delete(ctx, h.Key(ending)); err != nil {
			return err
		}
	}
	return nil
}

// stream gives a part's stored bytes, which end in io.EOF only if they were right.
func (h holding) stream(ctx context.Context, part *catalog.Manifest, progress io.Writer) (_ io.Reader, stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	stored, pipe := io.Pipe()
	var downloading sync.WaitGroup
	downloading.Go(func() {
		pipe.CloseWithError(h.download(ctx, h.Key(part.Ending()), part.Stored.Digest(), io.MultiWriter(pipe, progress)))
	})
	return stored, func() {
		cancel()
		stored.Close()
		downloading.Wait()
	}
}
