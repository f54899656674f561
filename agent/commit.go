package agent

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"redoubt/internal/repo/catalog"
	"redoubt/retention"
	"redoubt/transport"
)

// payload is a backup or a segment on its way to a place.
type payload struct {
	record
	// files holds the stored bytes of each part, checked, or nil to fetch them.
	files []*os.File
}

func newPayload(m record) *payload { return &payload{m, make([]*os.File, len(m.Parts()))} }

// id is empty for no payload.
func (p *payload) id() catalog.ID {
	if p == nil {
		return ""
	}
	return p.ID
}

func (p *payload) close() {
	for _, file := range p.files {
		if file != nil {
			_ = file.Close() // it was only read, or has been synced
		}
	}
}

var errNoSource = errors.New("no good copy could be read")

// send puts one copy of a backup in a place, from its own other tiers if it can.
func (j *job) send(ctx context.Context, p *place, tier retention.Tier, id catalog.ID, fresh *payload) (transport.Proof, error) {
	data := fresh
	if id != fresh.id() {
		m, err := j.manifest(ctx, id)
		if err != nil {
			return "", fmt.Errorf("%w: %w", errNoSource, err)
		}
		data = newPayload(m)
	}
	listing, _ := p.seen()
	var twins []string
	for _, e := range listing.Find(id) {
		if e.Tier != tier && twins == nil && (holding{p, e}).matches(data.record) {
			for _, part := range data.Parts() {
				twins = append(twins, e.Key(part.Ending()))
			}
		}
	}
	return j.commit(ctx, p, tier, data, twins)
}

// commit writes one copy. The manifest goes last, and makes it a backup. twins,
// if there are any, are files in that place with the same bytes as the parts.
func (j *job) commit(ctx context.Context, p *place, tier retention.Tier, data *payload, twins []string) (proof transport.Proof, err error) {
	e := catalog.Entry{Ref: catalog.Ref{Name: data.Name, Tier: tier, ID: data.ID}, Files: map[string]transport.Object{}}
	write := func(ending string, content []byte) error {
		e.Files[ending] = transport.Object{Key: e.Key(ending), Size: int64(len(content))}
		return p.write(ctx, e.Key(ending), content)
	}
	for i, part := range data.Parts() {
		key, want := e.Key(part.Ending()), part.Stored.Digest()
		if twins != nil {
			proof, err = p.store.Copy(ctx, twins[i], key, want)
		}
		if twins == nil || err != nil {
			proof, err = j.upload(ctx, p, key, data, i)
		}
		if err == nil {
			e.Files[part.Ending()] = transport.Object{Key: key, Size: want.Size}
			err = write(part.Ending()+catalog.SumEnding, part.SumLine())
		}
		if err != nil {
			return "", err
		}
	}
	if err := write(catalog.ManifestEnding, data.raw); err != nil {
		return "", err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.listing = p.listing.With(e)
	j.log.Debug("stored", "place", p.Name, "tier", tier, "id", data.ID, "verified_by", proof)
	return proof, nil
}

func (j *job) upload(ctx context.Context, p *place, key string, data *payload, i int) (_ transport.Proof, err error) {
	part := data.Parts()[i]
	if dir := p.Dir(); dir != "" {
		if err := j.checkRoom(dir, part.Stored.Size); err != nil {
			return "", err
		}
	}
	file := data.files[i]
	if file == nil {
		if file, err = j.fetch(ctx, part); err != nil {
			return "", err
		}
		defer file.Close()
	}
	bar := j.env.Progress(p.Name, part.Stored.Size)
	defer bar.Close()
	return p.store.Put(ctx, key, progressAt{file, bar}, part.Stored.Digest())
}

type progressAt struct {
	io.ReaderAt
	bar io.Writer
}

func (p progressAt) ReadAt(b []byte, offset int64) (int, error) {
	n, err := p.ReaderAt.ReadAt(b, offset)
	_, _ = p.bar.Write(b[:n])
	return n, err
}

// fetch finds a part's bytes in the first place that has them whole.
func (j *job) fetch(ctx context.Context, part *catalog.Manifest) (*os.File, error) {
	errs := []error{errNoSource}
	for _, h := range j.holdings(part.ID) {
		file, err := j.fetchFile(ctx, h.place, h.Key(part.Ending()), part.Stored.Digest())
		if err == nil {
			return file, nil
		}
		errs = append(errs, fmt.Errorf("%s: %w", h, err))
	}
	return nil, errors.Join(errs...)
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
