package repo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"redoubt/internal/format/pgp"
	"redoubt/internal/format/seal"
	"redoubt/internal/repo/catalog"
)

// This file gets the bytes that catch-up and repair send to a place. Whoever can write to
// one target can make junk with a matching manifest, so a SHA-1 is not proof enough.

// ErrDoesNotOpen means that a copy was not sent on, because a restore here would refuse it.
var ErrDoesNotOpen = errors.New("it does not open")

// fetchStored opens a part's stored bytes for the place to, from the first place that has
// them whole.
func (r *Repo) fetchStored(ctx context.Context, to *Place, whole Record, part *catalog.Manifest) (*os.File, error) {
	errs := []error{ErrNoSource}
	for _, c := range r.Copies(part.ID) {
		file, err := r.fetchFile(ctx, c, to, whole, part)
		if err == nil {
			return file, nil
		}
		errs = append(errs, fmt.Errorf("%s: %w", c, err))
	}
	err := errors.Join(errs...)
	if errors.Is(err, ErrDoesNotOpen) {
		to.refuse(part.ID)
	}
	return nil, err
}

// fetchFile opens a local file with one copy's bytes, once they have been checked.
func (r *Repo) fetchFile(ctx context.Context, from Copy, to *Place, whole Record, part *catalog.Manifest) (*os.File, error) {
	key := from.Key(part.Ending())
	if from.Place.IsLocal {
		if _, err := from.Place.store.Check(ctx, key, part.Stored.Digest()); err != nil {
			return nil, err
		}
		return os.Open(filepath.Join(r.options.Work.Store(), key))
	}
	scratch, err := r.options.Work.NewScratch()
	if err != nil {
		return nil, err
	}
	if r.isKnownTo(ctx, to, whole) {
		err = from.Place.download(ctx, key, part.Stored.Digest(), scratch)
	} else {
		err = r.downloadIfItOpens(ctx, from, part, scratch)
	}
	if err != nil {
		return nil, errors.Join(err, scratch.File.Close())
	}
	return scratch.File, nil
}

// isKnownTo reports whether a place or the local store has this very manifest. Bytes that
// match it bring the place nothing new, and so need no passphrase.
func (r *Repo) isKnownTo(ctx context.Context, p *Place, m Record) bool {
	return slices.ContainsFunc(r.Copies(m.ID), func(c Copy) bool {
		if c.Place != p && !c.Place.IsLocal {
			return false
		}
		own, err := c.Manifest(ctx)
		return err == nil && bytes.Equal(own.Raw, m.Raw)
	})
}

// downloadIfItOpens decrypts the bytes as they come, so that most junk costs only its start.
func (r *Repo) downloadIfItOpens(ctx context.Context, from Copy, part *catalog.Manifest, to io.Writer) error {
	keyring := r.options.Keyring
	var passphrases [][]byte
	if keyring.Passphrases != nil {
		var err error
		passphrases, err = keyring.Passphrases()
		if err != nil {
			return err
		}
	}
	// Only a repair by hand runs with neither a passphrase nor no-encrypt, and it needs none.
	cannotJudge := len(passphrases) == 0 && !keyring.AllowPlain
	if cannotJudge {
		return from.Place.download(ctx, from.Key(part.Ending()), part.Stored.Digest(), to)
	}
	if keyring.refusesPlain(part, passphrases) {
		return fmt.Errorf("%w: it is not encrypted, though a passphrase is set; if it is yours, copy its files by hand", ErrDoesNotOpen)
	}

	stored, stop := from.stream(ctx, part, io.Discard)
	defer stop()
	download := &watchedReader{from: io.TeeReader(stored, to)}
	err := seal.Unpack(download, expectationOf(part, passphrases), func(plain io.Reader) error {
		_, err := io.Copy(io.Discard, plain)
		return err
	})
	switch {
	case download.err != nil:
		return download.err
	case errors.Is(err, pgp.ErrPassphrase), errors.Is(err, seal.ErrNoPassphrase):
		return fmt.Errorf("%w with any passphrase here; if it is yours, add the one of that time as old-passphrase-file", ErrDoesNotOpen)
	case err != nil:
		return fmt.Errorf("%w: %w", ErrDoesNotOpen, err)
	}
	return nil
}

// watchedReader remembers its source's failure, so that the content is not blamed for it.
type watchedReader struct {
	from io.Reader
	err  error
}

func (w *watchedReader) Read(p []byte) (int, error) {
	n, err := w.from.Read(p)
	if err != nil && err != io.EOF {
		w.err = err
	}
	return n, err
}

// refuse keeps a backup or a segment out of what the place is missing, for this job.
func (p *Place) refuse(id catalog.ID) { p.refused.Store(id, true) }

// withoutRefused leaves out what did not open, so that it takes no good backup's slot.
func (p *Place) withoutRefused(ids []catalog.ID) []catalog.ID {
	return slices.DeleteFunc(ids, func(id catalog.ID) bool {
		_, refused := p.refused.Load(id)
		return refused
	})
}
