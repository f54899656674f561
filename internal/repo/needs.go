package repo

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/retention"
)

// This file compares what a place holds with what it should hold.

// Needs is what a place must hold beside what its tiers keep.
type Needs struct {
	// Spans are the parts of the journal that the recovery window and the pins take.
	Spans []catalog.Span
	// Pins also has a pin for each base that those spans are replayed on.
	Pins history.Pins
	// Usable are the place's whole segments that lie inside no other.
	Usable []catalog.ID
	// Unreadable is set if the place's journal could not be read, so that nothing may go.
	Unreadable error
}

// Needs works out what a place needs of its own journal. A target also needs the
// journal that only other places have yet.
func (r *Repo) Needs(ctx context.Context, p *Place, pins history.Pins) Needs {
	return r.NeedsWithin(ctx, p, pins, p.KeepJournal)
}

// NeedsWithin is Needs for another recovery window than the place's own.
func (r *Repo) NeedsWithin(ctx context.Context, p *Place, pins history.Pins, keepJournal time.Duration) Needs {
	needs := Needs{Pins: history.Pins{}}
	add := func(journal history.Journal, places []*Place) {
		hasWindow := len(journal) > 0 || p.KeepsJournal()
		if !hasWindow {
			return
		}
		cutoff := r.options.Now().Add(-keepJournal)
		var dataAtCutoff time.Time
		if m := r.newestWhole(ctx, places, func(made time.Time) bool { return !made.After(cutoff) }); m != nil {
			dataAtCutoff = m.DataTime
			// On an idle server, this snapshot alone gives the start of the window.
			needs.Pins[m.ID] = catalog.Pin{Reason: "the journal's window starts with it"}
		}
		spans, bases := journal.Needed(cutoff, dataAtCutoff)
		pinnedSpans, pinnedBases := journal.Pinned(pins)
		needs.Spans = slices.Concat(needs.Spans, spans, pinnedSpans)
		for _, id := range slices.Concat(bases, pinnedBases) {
			needs.Pins[id] = catalog.Pin{Reason: "the journal is replayed on it"}
		}
	}

	own, err := r.journalIn(ctx, []*Place{p})
	if !errors.Is(err, catalog.ErrBadManifest) {
		needs.Unreadable = err
	}
	add(own, []*Place{p})
	for _, chain := range own {
		for _, m := range chain.Segments {
			needs.Usable = append(needs.Usable, m.ID)
		}
	}
	if p.receivesJournal() {
		all, _ := r.Journal(ctx) // What cannot be read elsewhere cannot be sent here.
		add(all, r.places)
	}
	maps.Copy(needs.Pins, pins)
	return needs
}

// KeepsJournal reports whether the settings send a journal to the place. An idle server leaves no segment.
func (p *Place) KeepsJournal() bool { return p.Following && p.TakesJournal }

func (p *Place) receivesJournal() bool { return p.TakesJournal && !p.IsLocal }

// ForRetention describes copies of backups as retention wants them, in the same order.
func (r *Repo) ForRetention(ctx context.Context, backups []Copy, pins history.Pins) []retention.Copy {
	described := make([]retention.Copy, len(backups))
	for i, c := range backups {
		described[i] = retention.Copy{Backup: pins.Backup(c.ID), Tier: c.Tier, Broken: r.looksBroken(ctx, c)}
	}
	return described
}

// looksBroken reads a manifest only if the sizes of a backup's copies disagree.
func (r *Repo) looksBroken(ctx context.Context, c Copy) bool {
	data, ok := c.Data()
	if !ok {
		return true
	}
	sizesDiffer := slices.ContainsFunc(r.Copies(c.ID), func(other Copy) bool { return other.Size() != data.Size })
	if !sizesDiffer {
		return false
	}
	m, err := r.Manifest(ctx, c.ID)
	return err == nil && !c.Matches(m)
}

// TierFor is the finest tier of a place that wants a new backup.
func (r *Repo) TierFor(ctx context.Context, p *Place, fresh catalog.ID) (_ retention.Tier, wanted bool) {
	// The choice of a day's first backup needs the local store's older ones.
	available := history.Pins{}.Backups(append(r.Local().Listing().IDs(), fresh))
	have := r.ForRetention(ctx, p.Backups(), nil)
	for _, c := range retention.Missing(have, available, string(fresh), p.Policy, r.options.Now()) {
		if c.ID == string(fresh) {
			return c.Tier, true
		}
	}
	return "", false
}

// Missing lists the copies that a place lacks and would keep: backups, newest first,
// and then segments. fresh is the backup just made, if there is one.
func (r *Repo) Missing(ctx context.Context, p *Place, fresh catalog.ID, pins history.Pins) []catalog.Ref {
	ids := r.IDs()
	if p.IsLocal {
		// It only promotes its own, since a new pod must not download the whole history.
		ids = p.Listing().IDs()
	}
	needs := r.Needs(ctx, p, pins)
	have := r.ForRetention(ctx, p.Backups(), needs.Pins)
	available := needs.Pins.Backups(r.withData(p.withoutRefused(ids)))
	var missing []catalog.Ref
	for _, c := range retention.Missing(have, available, string(fresh), p.Policy, r.options.Now()) {
		missing = append(missing, catalog.Ref{Name: r.Name(), Tier: c.Tier, ID: catalog.ID(c.ID)})
	}
	if !p.receivesJournal() {
		return missing
	}
	for _, id := range history.Uncovered(r.withData(p.withoutRefused(r.SegmentIDs())), p.WholeSegments()) {
		if history.Overlaps(needs.Spans, id) {
			missing = append(missing, catalog.Ref{Name: r.Name(), Tier: catalog.Journal, ID: id})
		}
	}
	return missing
}

// withData leaves out the backups and segments whose data can be read nowhere.
func (r *Repo) withData(ids []catalog.ID) []catalog.ID {
	readable := func(c Copy) bool {
		data, ok := c.Data()
		return ok && !data.Archived
	}
	return slices.DeleteFunc(ids, func(id catalog.ID) bool { return !slices.ContainsFunc(r.Copies(id), readable) })
}

// Holes lists the parts of the recovery window that lie between a place's segments,
// and that no place has.
func (r *Repo) Holes(ctx context.Context, p *Place, pins history.Pins) []catalog.ID {
	needs := r.Needs(ctx, p, pins)
	holes := history.Holes(p.WholeSegments(), needs.Spans)
	return history.Uncovered(holes, r.SegmentIDs())
}
