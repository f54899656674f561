package agent

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/human"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/retention"
)

// This file is the journal as it lies in the places: what it reaches, what must
// stay for it, and what a place lacks of it.

// readAll reads the manifests of those backups or segments that some of the
// places holds whole.
func (j *job) readAll(ctx context.Context, ids []catalog.ID, places []*place) ([]*catalog.Manifest, error) {
	all, errs := make([]*catalog.Manifest, len(ids)), make([]error, len(ids))
	inParallel(len(ids), func(i int) {
		switch m, err := j.manifest(ctx, ids[i]); {
		case err != nil:
			errs[i] = fmt.Errorf("%s: %w", ids[i], err)
		case slices.ContainsFunc(j.holdings(ids[i]), func(h holding) bool { return h.matches(m) && slices.Contains(places, h.place) }):
			all[i] = m.Manifest
		default:
			errs[i] = fmt.Errorf("%s: %w, or its data is missing", ids[i], catalog.ErrBadManifest)
		}
	})
	errs = slices.DeleteFunc(errs, func(err error) bool { return err == nil })
	// A failure to read comes before damage, which a retry would not mend.
	if i := slices.IndexFunc(errs, func(err error) bool { return !errors.Is(err, catalog.ErrBadManifest) }); i > 0 {
		errs = errs[i:]
	}
	return slices.DeleteFunc(all, func(m *catalog.Manifest) bool { return m == nil }), errors.Join(errs[:min(len(errs), 1)]...)
}

func idsIn(places []*place, of func(catalog.Listing) []catalog.ID) []catalog.ID {
	var ids []catalog.ID
	for _, p := range places {
		listing, _ := p.seen()
		ids = append(ids, of(listing)...)
	}
	slices.Sort(ids)
	slices.Reverse(ids)
	return slices.Compact(ids)
}

// chains is the journal that the places hold between them. The error names a
// part that had to be left out.
func (j *job) chains(ctx context.Context, places ...*place) ([]*history.Chain, error) {
	ids := idsIn(places, catalog.Listing.SegmentIDs)
	if len(ids)+len(j.unsealed) == 0 {
		return nil, nil
	}
	segments, err := j.readAll(ctx, ids, places)
	for _, u := range j.unsealed {
		segments = append(segments, u.Manifest)
	}
	backups, backupErr := j.readAll(ctx, idsIn(places, catalog.Listing.IDs), places)
	if !errors.Is(backupErr, catalog.ErrBadManifest) && !errors.Is(backupErr, catalog.ErrNewerFormat) && backupErr != nil {
		err = backupErr
	}
	return history.Chains(segments, backups), err
}

// newestData is the time of the newest snapshot's data in the places.
func (j *job) newestData(ctx context.Context, places ...*place) time.Time {
	for _, id := range idsIn(places, catalog.Listing.IDs) {
		if retention.InFuture(id.Time(), j.now()) {
			continue
		}
		if found, _ := j.readAll(ctx, []catalog.ID{id}, places); len(found) > 0 {
			return found[0].DataTime
		}
	}
	return time.Time{}
}

// journalNeeds is what a place must hold for the recovery window.
type journalNeeds struct {
	spans []catalog.Span
	// pins also has the journal's bases.
	pins pins
	// usable are the place's whole segments that lie inside no other.
	usable map[catalog.ID]bool
	// unsure is set if the journal could not be read, so that nothing may go.
	unsure error
}

func (j *job) journalNeeds(ctx context.Context, p *place, held pins) journalNeeds {
	n := journalNeeds{pins: pins{}, usable: map[catalog.ID]bool{}}
	views := [][]*place{{p}}
	if p.TakesJournal() && !p.isLocal() {
		views = append(views, j.places)
	}
	for i, places := range views {
		chains, err := j.chains(ctx, places...)
		if len(chains) == 0 && err == nil {
			continue
		}
		if i == 0 && !errors.Is(err, catalog.ErrBadManifest) {
			n.unsure = err
		}
		spans, anchors := history.Needed(chains, j.now().Add(-j.cfg.KeepJournal), j.newestData(ctx, places...))
		n.spans = slices.Concat(n.spans, spans, held.lastFullJournal(chains))
		for _, id := range anchors {
			n.pins[id] = catalog.Pin{Reason: "the journal is replayed on it"}
		}
		for _, c := range chains {
			for _, m := range c.Segments {
				n.usable[m.ID] = n.usable[m.ID] || i == 0
			}
		}
	}
	maps.Copy(n.pins, held)
	return n
}

// lastFullJournal is what the pins keep of the journal: the writes between the last
// full backup and the loss are only there.
func (p pins) lastFullJournal(chains []*history.Chain) (spans []catalog.Span) {
	for _, c := range chains {
		for _, base := range c.Bases {
			shrunkAt := p[base.ID].ShrunkAt
			if shrunkAt.IsZero() {
				continue
			}
			span := catalog.Span{Line: c.Line, Start: base.Position.Offset, End: c.End}
			if i := slices.IndexFunc(c.Segments, func(m *catalog.Manifest) bool { return m.Segment.First.Unix() > shrunkAt.Unix() }); i >= 0 {
				span.End = history.SpanOf(c.Segments[i].ID).Start
			}
			spans = append(spans, span)
		}
	}
	return spans
}

// missingSegments lists what a target lacks of the recovery window.
func (j *job) missingSegments(p *place, needs journalNeeds) (missing []retention.Copy) {
	if !p.TakesJournal() || p.isLocal() {
		return nil
	}
	for _, id := range uncovered(j.restorable(idsIn(j.places, catalog.Listing.SegmentIDs)), p.wholeSegments()) {
		if history.Overlaps(needs.spans, id) {
			missing = append(missing, retention.Copy{Backup: retention.Backup{ID: string(id)}, Tier: catalog.Journal})
		}
	}
	return missing
}

// holes lists the parts of the recovery window that lie between a place's
// segments, and that no place has.
func (j *job) holes(ctx context.Context, p *place, held pins) (holes []catalog.ID) {
	needs, ids := j.journalNeeds(ctx, p, held), history.Outermost(p.wholeSegments())
	for i := 1; i < len(ids); i++ {
		before, after := history.SpanOf(ids[i-1]), history.SpanOf(ids[i])
		if before.Line == after.Line && before.End < after.Start && history.Overlaps(needs.spans, ids[i]) {
			holes = append(holes, catalog.Span{Line: before.Line, Start: before.End, End: after.Start}.ID())
		}
	}
	return uncovered(holes, idsIn(j.places, catalog.Listing.SegmentIDs))
}

// planSegments judges a place's segments. beforeGap says that the clock is in doubt.
func (j *job) planSegments(p *place, needs journalNeeds, beforeGap bool) (decisions []Decision) {
	listing, _ := p.seen()
	var usable []catalog.ID
	for id, ok := range needs.usable {
		if ok {
			usable = append(usable, id)
		}
	}
	window := "keep-journal (" + human.Duration(j.cfg.KeepJournal) + ")"
	for _, e := range listing.Segments {
		d := Decision{Place: p.Name, Tier: e.Tier, ID: e.ID, Keep: true, Reason: retention.Expired, Why: "not needed within " + window, copy: holding{p, e}}
		switch {
		case !needs.usable[e.ID] && len(uncovered([]catalog.ID{e.ID}, usable)) == 0:
			d.Why = "merged into a larger segment"
		case history.Overlaps(needs.spans, e.ID):
			d.Reason, d.Why = reasonJournal, "needed within "+window
		case beforeGap:
			d.Reason = retention.BeforeGap
		}
		decisions = append(decisions, d)
	}
	return decisions
}

// Reach is how far the journal carries a backup.
type Reach struct {
	Until time.Time `json:"until"`
	// Flushes are those before the next backup that the journal also carries.
	Flushes []segment.Flush `json:"flushes,omitempty"`

	chain *history.Chain
}

// reaches maps each base to what can be replayed on it.
func (j *job) reaches(ctx context.Context) map[catalog.ID]*Reach {
	chains, _ := j.chains(ctx, j.places...)
	all := map[catalog.ID]*Reach{}
	for _, c := range chains {
		flushes := c.Flushes()
		for _, base := range slices.Backward(c.Bases) {
			first := len(flushes)
			for first > 0 && flushes[first-1].Offset >= base.Position.Offset {
				first--
			}
			all[base.ID] = &Reach{Until: c.Last(), Flushes: flushes[first:], chain: c}
			flushes = flushes[:first]
		}
	}
	return all
}

// Window is a stretch of time in which any second can be restored.
type Window struct {
	From, To time.Time
	Flushes  []segment.Flush
}

// Windows sums up the journal's reach over backups that are sorted oldest first.
func Windows(backups []Listed) (windows []Window) {
	index := map[*history.Chain]int{}
	for _, b := range backups {
		if b.Journal == nil {
			continue
		}
		if _, ok := index[b.Journal.chain]; !ok {
			index[b.Journal.chain] = len(windows)
			windows = append(windows, Window{From: b.Time, To: b.Journal.Until})
		}
		w := &windows[index[b.Journal.chain]]
		if w.Flushes = append(w.Flushes, b.Journal.Flushes...); b.DataTime.After(w.To) {
			w.To = b.DataTime
		}
	}
	return windows
}
