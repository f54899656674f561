package repo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"

	"redoubt/internal/repo/catalog"
	"redoubt/transport"
)

// Copy is a backup or a segment in one tier of one place.
type Copy struct {
	Place *Place
	catalog.Entry
}

func (c Copy) String() string { return c.Place.Name + " (" + string(c.Tier) + ")" }

// Size is the size of the copy's data files.
func (c Copy) Size() int64 {
	data, _ := c.Data()
	return data.Size
}

// Manifest reads this very copy's manifest, with no cache. Of several versions, it takes the
// oldest that can be used.
func (c Copy) Manifest(ctx context.Context) (m Record, err error) {
	for _, version := range c.Place.versionsOf(c.Key(catalog.ManifestEnding)) {
		m, err = c.manifestIn(ctx, version)
		if !isOutOfReach(err) || errors.Is(err, transport.ErrArchived) {
			break
		}
	}
	return m, err
}

func (c Copy) manifestIn(ctx context.Context, version transport.Object) (Record, error) {
	raw, err := c.Place.readVersion(ctx, version)
	if err != nil {
		return Record{}, err
	}
	return parseRecord(raw, c.Ref)
}

// Matches reports whether the sizes in the listing are those in a manifest.
func (c Copy) Matches(m Record) bool {
	for _, part := range m.Parts() {
		if c.Files[part.Ending()].Size == part.Stored.Size {
			continue
		}
		if len(c.Place.versionsOfSize(c.Key(part.Ending()), part.Stored.Size)) == 0 {
			return false
		}
	}
	return true
}

// IsGone reports whether the copy has been removed since it was listed.
func (c Copy) IsGone(ctx context.Context) bool {
	_, err := c.Place.read(ctx, c.Key(catalog.ManifestEnding))
	return errors.Is(err, fs.ErrNotExist)
}

// CheckData hashes the data files where they live.
func (c Copy) CheckData(ctx context.Context, m Record) error {
	for _, part := range m.Parts() {
		if _, err := c.Place.store.Check(ctx, c.Key(part.Ending()), part.Stored.Digest()); err != nil {
			return err
		}
	}
	return nil
}

// CheckSumFiles compares the .sha1 files with a manifest.
func (c Copy) CheckSumFiles(ctx context.Context, m Record) error {
	for _, part := range m.Parts() {
		line, err := c.Place.read(ctx, c.Key(part.Ending()+catalog.SumEnding))
		if err != nil {
			return err
		}
		if !bytes.Equal(line, part.SumLine()) {
			return fmt.Errorf("its %s file: %w", catalog.SumEnding, transport.ErrMismatch)
		}
	}
	return nil
}

// Remove deletes the manifest first. A crash then leaves only leftovers, and never a
// backup without its data.
func (c Copy) Remove(ctx context.Context) error {
	if err := c.Place.store.Delete(ctx, c.Key(catalog.ManifestEnding)); err != nil {
		return err
	}
	c.Place.removeFromListing(c.Ref)
	for ending := range c.Files {
		if ending == catalog.ManifestEnding {
			continue
		}
		if err := c.Place.store.Delete(ctx, c.Key(ending)); err != nil {
			return err
		}
	}
	return nil
}

// stream gives a part's stored bytes. They end in io.EOF only if they were right.
func (c Copy) stream(ctx context.Context, part *catalog.Manifest, progress io.Writer) (_ io.Reader, stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	stored, pipe := io.Pipe()
	var downloading sync.WaitGroup
	downloading.Go(func() {
		err := c.Place.download(ctx, c.Key(part.Ending()), part.Stored.Digest(), io.MultiWriter(pipe, progress))
		pipe.CloseWithError(err)
	})
	return stored, func() {
		cancel()
		stored.Close()
		downloading.Wait()
	}
}
