package repo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"redoubt/internal/repo/catalog"
	"redoubt/retention"
	"redoubt/transport"
)

// ErrNoSource means that a copy could not be sent because no place has its bytes.
var ErrNoSource = errors.New("no good copy could be read")

// CommitSpooled makes a backup of a payload whose files are in the work directory's
// spool. Its daily and other copies follow when the local store catches up, like any
// other place.
func (r *Repo) CommitSpooled(ctx context.Context, data *Payload) (transport.Proof, error) {
	keys := make([]string, len(data.files))
	for i, file := range data.files {
		if err := file.Sync(); err != nil {
			return "", err
		}
		keys[i], _ = filepath.Rel(r.options.Work.Store(), file.Name())
	}
	r.manifests.Store(data.ID, data.Record)
	return r.commit(ctx, r.Local(), retention.Hourly, data, keys)
}

// Commit writes one copy of a payload, from the place's own other tiers if it can.
func (r *Repo) Commit(ctx context.Context, p *Place, tier retention.Tier, data *Payload) (transport.Proof, error) {
	return r.commit(ctx, p, tier, data, p.keysInOtherTier(data.Record, tier))
}

// Upload writes one copy of a payload, and trusts nothing that the place holds.
func (r *Repo) Upload(ctx context.Context, p *Place, tier retention.Tier, data *Payload) (transport.Proof, error) {
	return r.commit(ctx, p, tier, data, nil)
}

// Send is Commit for a backup or a segment that some place has already.
func (r *Repo) Send(ctx context.Context, p *Place, tier retention.Tier, id catalog.ID) error {
	m, err := r.Manifest(ctx, id)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrNoSource, err)
	}
	_, err = r.Commit(ctx, p, tier, &Payload{Record: m})
	return err
}

// keysInOtherTier names a file for each part of a backup, or is nil.
func (p *Place) keysInOtherTier(m Record, tier retention.Tier) (keys []string) {
	for _, c := range p.Copies(m.ID) {
		if c.Tier == tier || !c.Matches(m) {
			continue
		}
		for _, part := range m.Parts() {
			keys = append(keys, c.Key(part.Ending()))
		}
		return keys
	}
	return nil
}

// commit writes the manifest last, which is what makes the files a backup. sameBytes is
// nil, or names a file in that place for each part.
func (r *Repo) commit(
	ctx context.Context, p *Place, tier retention.Tier, data *Payload, sameBytes []string,
) (proof transport.Proof, err error) {
	entry := catalog.Entry{
		Ref:   catalog.Ref{Name: data.Name, Tier: tier, ID: data.ID},
		Files: map[string]transport.Object{},
	}
	addFile := func(ending string, size int64) {
		entry.Files[ending] = transport.Object{Key: entry.Key(ending), Size: size}
	}
	for i, part := range data.Parts() {
		key := entry.Key(part.Ending())
		if sameBytes != nil {
			proof, err = p.store.Copy(ctx, sameBytes[i], key, part.Stored.Digest())
		}
		if sameBytes == nil || err != nil {
			proof, err = r.uploadPart(ctx, p, key, data, i)
		}
		if err != nil {
			return "", p.undoIfUnlocked(ctx, entry, key, err)
		}
		addFile(part.Ending(), part.Stored.Size)

		sumLine := part.SumLine()
		if _, err := p.write(ctx, key+catalog.SumEnding, sumLine); err != nil {
			return "", err
		}
		addFile(part.Ending()+catalog.SumEnding, int64(len(sumLine)))
	}
	if _, err := p.write(ctx, entry.Key(catalog.ManifestEnding), data.Raw); err != nil {
		return "", p.undoIfUnlocked(ctx, entry, entry.Key(catalog.ManifestEnding), err)
	}
	addFile(catalog.ManifestEnding, int64(len(data.Raw)))

	p.addToListing(entry)
	r.options.Log.Debug("stored", "place", p.Name, "tier", tier, "id", data.ID, "verified_by", proof)
	return proof, nil
}

// undoIfUnlocked removes a file of a new copy that was stored without its lock, and returns
// the failure. A manifest would pass for a good copy, and data would pile up run by run.
// The files of a copy that was there before stay, since they are better than none.
func (p *Place) undoIfUnlocked(ctx context.Context, entry catalog.Entry, key string, failure error) error {
	wasThere := slices.ContainsFunc(p.Copies(entry.ID), func(c Copy) bool { return c.Tier == entry.Tier })
	if wasThere || !errors.Is(failure, transport.ErrNotLocked) {
		return failure
	}
	if err := p.store.Delete(ctx, key); err != nil {
		return fmt.Errorf("%w; the file stays, since it could not be deleted: %s", failure, err.Error())
	}
	return failure
}

func (r *Repo) uploadPart(ctx context.Context, p *Place, key string, data *Payload, i int) (transport.Proof, error) {
	part := data.Parts()[i]
	if p.Dir != "" {
		if err := r.options.Work.CheckRoom(p.Dir, part.Stored.Size); err != nil {
			return "", err
		}
	}
	var file *os.File
	if data.files != nil {
		file = data.files[i]
	} else {
		fetched, err := r.fetchStored(ctx, p, data.Record, part)
		if err != nil {
			return "", err
		}
		defer fetched.Close()
		file = fetched
	}
	bar := r.options.Progress(p.Name, part.Stored.Size)
	defer bar.Close()
	return p.store.Put(ctx, key, progressAt{file, bar}, part.Stored.Digest())
}
