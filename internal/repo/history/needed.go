package history

import (
	"maps"
	"slices"
	"time"

	"redoubt/internal/repo/catalog"
)

// Needed is what recovery to any moment since cutoff takes: the parts of the stream,
// and the backups that they are replayed on. However old, writes are needed for the
// moments up to the next snapshot. dataAtCutoff is the data's time in the last snapshot that
// was made by then.
func (j Journal) Needed(cutoff, dataAtCutoff time.Time) (spans []catalog.Span, bases []catalog.ID) {
	for _, c := range j {
		if c.Last().Before(cutoff) && c.Last().Before(dataAtCutoff) {
			continue
		}
		span := c.Span
		first := 0
		start := c.latestBaseThat(func(b *catalog.Manifest) bool { return !b.ID.Time().After(cutoff) })
		if start != nil {
			span.Start = start.Position.Offset
			first = slices.Index(c.Bases, start)
		}
		spans = append(spans, span)
		// The base after the first stays too, or the start could never move on to it.
		for _, b := range c.Bases[first:min(first+2, len(c.Bases))] {
			if b.Position.Offset < c.End {
				bases = append(bases, b.ID)
			}
		}
	}
	return spans, bases
}

// SinceNewestBase is the part of the stream that the latest data takes.
func (j Journal) SinceNewestBase(newestData time.Time) []catalog.Span {
	// A day is enough to pass the time in every base's name.
	spans, _ := j.Needed(newestData.Add(24*time.Hour), newestData)
	return spans
}

// Pinned is what the pins keep of the journal, and the backups that it is replayed on. The
// writes between the last full backup and a loss are nowhere else.
func (j Journal) Pinned(pins Pins) (spans []catalog.Span, bases []catalog.ID) {
	for _, id := range slices.Sorted(maps.Keys(pins)) {
		shrunkAt := pins[id].ShrunkAt
		if shrunkAt.IsZero() {
			continue
		}
		for _, c := range j {
			// A pinned backup that records no position is no base, so an earlier one must serve.
			base := c.latestBaseThat(func(b *catalog.Manifest) bool { return b.ID <= id })
			if base == nil || (base.ID != id && c.Last().Before(id.Time())) {
				continue
			}
			spans = append(spans, catalog.Span{Line: c.Line, Start: base.Position.Offset, End: c.offsetAfter(shrunkAt)})
			bases = append(bases, base.ID)
		}
	}
	return spans, bases
}

// offsetAfter is where the first segment starts whose writes are all later than at.
func (c *Chain) offsetAfter(at time.Time) int64 {
	for _, m := range c.Segments {
		if m.Segment.First.Unix() > at.Unix() {
			return SpanOf(m.ID).Start
		}
	}
	return c.End
}
