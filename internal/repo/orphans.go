package repo

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"redoubt/internal/repo/catalog"
)

// Orphan is a copy of a pinned backup that has its data, and has lost its manifest.
type Orphan struct{ Copy }

// Advice says what has happened to the copy, and what to do about it.
func (o Orphan) Advice() string {
	return "it is pinned and has lost its manifest; its data is kept, and `redoubt restore --from FILE` reads it; " +
		"to give it up, delete its " + catalog.PinEnding + " files"
}

// Problem is the advice, with the name of the copy.
func (o Orphan) Problem() string { return fmt.Sprintf("%s in %s: %s", o.ID, o.Copy, o.Advice()) }

// Orphans lists the place's orphans, newest first.
func (p *Place) Orphans(ctx context.Context) (orphans []Orphan) {
	for _, leftover := range p.copiesOf(p.Listing().Leftovers) {
		if leftover.isPinnedData(ctx, p.now()) {
			orphans = append(orphans, Orphan{leftover})
		}
	}
	return orphans
}

// OrphanProblems describes the orphans of all places.
func (r *Repo) OrphanProblems(ctx context.Context) (problems []string) {
	for _, p := range r.places {
		for _, orphan := range p.Orphans(ctx) {
			problems = append(problems, orphan.Problem())
		}
	}
	return problems
}

// isPinnedData reports whether a leftover has data that a pin in any tier of its place
// protects. A pin that cannot be read holds.
func (c Copy) isPinnedData(ctx context.Context, now time.Time) bool {
	if _, hasData := c.Data(); !hasData {
		return false
	}
	for _, other := range c.Place.copiesOf(c.Place.Listing().FindWithLeftovers(c.ID)) {
		if !other.Has(catalog.PinEnding) {
			continue
		}
		pin, err := other.readPin(ctx)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil || pin.Holds(now) {
			return true
		}
	}
	return false
}
