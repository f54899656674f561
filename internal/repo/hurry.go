package repo

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync"
	"time"

	"redoubt/internal/repo/catalog"
)

// This file spares a person the wait for a dead target, when the other places will do.

const checkPulseEvery = 100 * time.Millisecond

// Hurry says when a listing goes on without a target.
type Hurry struct {
	// After is how long a target may be silent or failing. One that makes progress is
	// always waited for.
	After time.Duration
	// Enough reports whether the places that have answered will do.
	Enough func(context.Context) bool
}

// HurryNextList lets the next List give up on dead targets. Unpack turns to them after
// all, if no other place has a good copy.
func (r *Repo) HurryNextList(h Hurry) { r.hurry.Store(&h) }

// list lists one place. With a nil Hurry, the place gets its whole retry-for.
func (h *Hurry) list(ctx context.Context, p *Place) error {
	if h == nil || p.IsLocal {
		return p.List(ctx)
	}
	p.pulse.restart(time.Now())
	ctx, giveUp := context.WithCancelCause(ctx)
	var watching sync.WaitGroup
	watching.Go(func() { giveUp(h.awaitDeath(ctx, p)) })
	defer watching.Wait()
	defer giveUp(nil)
	return p.List(ctx)
}

// awaitDeath returns once the place is dead and not needed, or ctx has ended.
func (h *Hurry) awaitDeath(ctx context.Context, p *Place) error {
	ticker := time.Tick(checkPulseEvery)
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker:
		}
		dead := p.pulse.check(time.Now(), h.After)
		if dead != nil && h.Enough(ctx) {
			return dead
		}
	}
}

// HasWhole reports whether some place lists a backup with a readable manifest, and with
// data of the right size.
func (r *Repo) HasWhole(ctx context.Context, id catalog.ID) bool {
	m, err := r.Manifest(ctx, id)
	return err == nil && slices.ContainsFunc(r.Copies(id), func(c Copy) bool { return c.Matches(m) })
}

// copiesWithPatience yields the copies of a backup or a segment. If the caller wants more
// than those, it waits for the targets that a Hurry gave up on.
func (r *Repo) copiesWithPatience(ctx context.Context, id catalog.ID) iter.Seq[Copy] {
	return func(yield func(Copy) bool) {
		for _, c := range r.Copies(id) {
			if !yield(c) {
				return
			}
		}
		for _, p := range r.places {
			if !errors.Is(p.Err(), errNotAwaited) {
				continue
			}
			_ = p.ListAgain(ctx) // A place that fails has no copies.
			for _, c := range p.Copies(id) {
				if !yield(c) {
					return
				}
			}
		}
	}
}
