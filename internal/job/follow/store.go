package follow

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"sync"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/wake"
)

// store is the journal in the local store: it seals working files and merges segments.
type store struct {
	local   *repo.Repo
	place   *repo.Place
	work    *workdir.Dir
	encoder Encoder
	keyring repo.Keyring
	health  *health
	log     *slog.Logger
	// stored is called after each new segment.
	stored func()
	closed chan struct{}

	// changing is held while the listing is renewed or changed. Otherwise a listing that
	// began before a change could undo that change.
	changing sync.Mutex
	// unmergeable names the first segment of each run that failed to merge. Only
	// mergeNext uses it.
	unmergeable map[catalog.ID]bool
}

func newStore(local *repo.Repo, o Options, health *health, stored func()) *store {
	return &store{
		local:       local,
		place:       local.Local(),
		work:        o.Work,
		encoder:     Encoder{Work: o.Work, Packer: o.Packer},
		keyring:     o.Keyring,
		health:      health,
		log:         o.Log,
		stored:      stored,
		closed:      make(chan struct{}, 1),
		unmergeable: map[catalog.ID]bool{},
	}
}

// newView shares the store's listing, and has a cache of manifests of its own.
func (s *store) newView() *repo.Repo { return s.local.View(s.place) }

func (s *store) list(ctx context.Context) {
	s.changing.Lock()
	defer s.changing.Unlock()
	s.health.set(taskListing, s.place.ListAgain(ctx))
}

func (s *store) remove(ctx context.Context, c repo.Copy) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	return c.Remove(ctx)
}

// fileClosed says that a working file is ready to be sealed.
func (s *store) fileClosed() { wake.Send(s.closed) }

// keepSealing seals working files as the follower closes them, and retries each second.
func (s *store) keepSealing(ctx context.Context) {
	retry := time.Tick(time.Second)
	for ctx.Err() == nil {
		s.sealClosed(ctx)
		select {
		case <-ctx.Done():
		case <-s.closed:
		case <-retry:
		}
	}
}

// sealClosed seals every working file but the last, which is still being written.
func (s *store) sealClosed(ctx context.Context) {
	paths, _ := segment.WorkingFiles(s.work.JournalDir())
	var err error
	for _, path := range paths[:max(0, len(paths)-1)] {
		err = s.sealFile(ctx, path)
		if err != nil {
			break
		}
	}
	s.health.set(taskStoring, err)
}

func (s *store) sealFile(ctx context.Context, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	err = s.seal(ctx, file, 0)
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	// If a crash comes before this removal, the same segment is just stored again.
	return os.Remove(path)
}

// seal encrypts a stretch of plain journal, and commits it to the local store.
func (s *store) seal(ctx context.Context, plain *os.File, level int) error {
	payload, scanned, err := s.encoder.Encode(plain, level)
	if scanned != nil && scanned.Torn != nil {
		s.log.Error("a working file of the journal is damaged; the writes after that point are lost",
			"offset", scanned.Safe.Bytes, "error", scanned.Torn)
	}
	if payload == nil {
		return err
	}
	defer payload.Close()
	s.changing.Lock()
	defer s.changing.Unlock()
	if _, err := s.local.Upload(ctx, s.place, catalog.Journal, payload); err != nil {
		return err
	}
	s.stored()
	return nil
}

// mergeNext merges one run of segments, if one is due.
func (s *store) mergeNext(ctx context.Context, view *repo.Repo, journal history.Journal) {
	for _, chain := range journal {
		run := chain.NextMerge(s.unmergeable)
		if run == nil {
			continue
		}
		if err := s.merge(ctx, view, run); err != nil && ctx.Err() == nil {
			s.log.Warn("segments stay unmerged", "first", run[0].ID, "error", err)
			s.unmergeable[run[0].ID] = true
		}
		return
	}
}

// merge stores a run of segments as one. The parts go only after that, in every place, so a
// crash leaves at worst an overlap, which a replay skips.
func (s *store) merge(ctx context.Context, view *repo.Repo, run []*catalog.Manifest) error {
	joined, err := s.work.NewScratch()
	if err != nil {
		return err
	}
	defer joined.File.Close()
	for _, m := range run {
		// There is one place to read from, so there is no fallback to warn of.
		_, _, err := view.Unpack(ctx, m.ID, joined.File, repo.UnpackOptions{Keyring: s.keyring})
		if err != nil {
			return err
		}
	}
	if err := s.seal(ctx, joined.File, run[0].Segment.Level+1); err != nil {
		return err
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	return removeMerged(ctx, s.place)
}

// removeMerged removes a place's segments that lie inside a larger one.
func removeMerged(ctx context.Context, p *repo.Place) error {
	if !p.Prune {
		return nil
	}
	segments := p.Segments()
	outer := history.Outermost(p.WholeSegments())
	for _, c := range segments {
		if !history.Merged(c.ID, outer) {
			continue
		}
		if err := c.Remove(ctx); err != nil {
			return err
		}
	}
	return nil
}
