package upkeep

import (
	"context"
	"sync"
	"time"

	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/warning"
)

// Evictor frees space in a full local store. It first removes what has expired, and then,
// one by one, the oldest backups that every target has.
type Evictor struct {
	repo *repo.Repo
	now  func() time.Time

	// mu is needed because the shards of a cluster are written side by side.
	mu         sync.Mutex
	planned    bool
	candidates []catalog.ID
}

// NewEvictor makes an Evictor for one backup. It does no I/O.
func NewEvictor(r *repo.Repo, now func() time.Time) *Evictor { return &Evictor{repo: r, now: now} }

// MakeRoom removes something, and reports whether it could. It warns of a backup that goes
// before its time.
func (e *Evictor) MakeRoom(ctx context.Context) (freed bool, warnings warning.List) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.planned {
		e.planned = true
		if removed := e.removeExpired(ctx); removed > 0 {
			return true, nil
		}
	}
	for len(e.candidates) > 0 {
		id := e.candidates[0]
		e.candidates = e.candidates[1:]
		if e.onEveryTarget(ctx, id) {
			warnings.Addf("the local store is full, so it dropped %s, which every target has", id)
			return e.evict(ctx, id), warnings
		}
	}
	return false, nil
}

func (e *Evictor) removeExpired(ctx context.Context) (removed int) {
	_ = e.repo.List(ctx) // A target that fails holds nothing, as far as we know.
	local, err := newPlan(ctx, e.repo, e.repo.Local(), rules{pins: e.repo.Pins(ctx), now: e.now()})
	if err != nil {
		return 0
	}
	e.candidates = local.evictable()
	removed, _ = local.apply(ctx)
	return removed
}

func (e *Evictor) evict(ctx context.Context, id catalog.ID) bool {
	for _, c := range e.repo.Local().Copies(id) {
		if err := c.Remove(ctx); err != nil {
			return false
		}
	}
	return true
}

// onEveryTarget checks the bytes, since the local copy goes on the strength of its answer.
func (e *Evictor) onEveryTarget(ctx context.Context, id catalog.ID) bool {
	m, err := e.repo.Manifest(ctx, id)
	if err != nil || !e.repo.HasTargets() {
		return false
	}
	for _, target := range e.repo.Targets() {
		copies := target.Copies(id)
		if len(copies) == 0 {
			return false
		}
		if err := copies[0].CheckData(ctx, m); err != nil {
			return false
		}
	}
	return true
}
