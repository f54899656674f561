package history

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
)

// Chain is a stretch of journal with no hole in it, and the backups that it can
// be replayed on.
type Chain struct {
	catalog.Span
	// Segments are in order, and none lies inside another.
	Segments []*catalog.Manifest
	// Bases are in the order of their positions.
	Bases []*catalog.Manifest
}

// SpanOf is the part of the stream that a segment holds.
func SpanOf(id catalog.ID) catalog.Span {
	span, _ := id.Span()
	return span
}

// Outermost leaves out the segments that lie inside others, as after a merge,
// and sorts the rest in the order of the stream.
func Outermost(ids []catalog.ID) []catalog.ID {
	spans := make([]catalog.Span, len(ids))
	for i, id := range ids {
		spans[i] = SpanOf(id)
	}
	slices.SortFunc(spans, func(a, b catalog.Span) int {
		return cmp.Or(cmp.Compare(a.Line, b.Line), cmp.Compare(a.Start, b.Start), cmp.Compare(b.End, a.End))
	})
	var outer []catalog.ID
	var last catalog.Span
	for _, span := range spans {
		if !last.Contains(span) {
			outer, last = append(outer, span.ID()), span
		}
	}
	return outer
}

// Chains links segments, and finds their bases among the backups. The chain with
// the latest write comes last.
func Chains(segments, backups []*catalog.Manifest) []*Chain {
	byID := map[catalog.ID]*catalog.Manifest{}
	for _, m := range segments {
		byID[m.ID] = m
	}
	var chains []*Chain
	for _, id := range Outermost(slices.Collect(maps.Keys(byID))) {
		span := SpanOf(id)
		if n := len(chains); n == 0 || chains[n-1].Line != span.Line || chains[n-1].End < span.Start {
			chains = append(chains, &Chain{Span: span})
		}
		c := chains[len(chains)-1]
		c.End, c.Segments = span.End, append(c.Segments, byID[id])
	}
	for _, c := range chains {
		c.findBases(backups)
	}
	slices.SortStableFunc(chains, func(a, b *Chain) int { return a.Last().Compare(b.Last()) })
	return chains
}

// findBases goes by ID and offset together: after a failover, the old primary's
// last writes have the same offsets as the new one's first.
func (c *Chain) findBases(backups []*catalog.Manifest) {
	reach := map[string]segment.History{}
	for _, m := range c.Segments {
		for _, h := range m.Segment.Histories {
			if known, ok := reach[h.ID]; ok {
				h.Start = known.Start
			}
			reach[h.ID] = h
		}
	}
	for _, b := range backups {
		if b.Position == nil || b.Kind != catalog.KindRDB {
			continue
		}
		if h, ok := reach[b.Position.ID]; ok && h.Start <= b.Position.Offset && b.Position.Offset <= h.End {
			c.Bases = append(c.Bases, b)
		}
	}
	slices.SortFunc(c.Bases, func(a, b *catalog.Manifest) int {
		return cmp.Or(cmp.Compare(a.Position.Offset, b.Position.Offset), cmp.Compare(a.ID, b.ID))
	})
}

// Last is the time of the chain's last write.
func (c *Chain) Last() time.Time { return c.Segments[len(c.Segments)-1].Segment.Last }

// Behind reports whether a backup was taken from this stream, past the chain's end.
func (c *Chain) Behind(b *catalog.Manifest) bool {
	histories := c.Segments[len(c.Segments)-1].Segment.Histories
	return b.Position != nil && b.Position.ID == histories[len(histories)-1].ID && b.Position.Offset >= c.End
}

// Base is the latest base that satisfies ok, or nil.
func (c *Chain) Base(ok func(*catalog.Manifest) bool) *catalog.Manifest {
	for _, b := range slices.Backward(c.Bases) {
		if ok(b) {
			return b
		}
	}
	return nil
}

// Flushes lists the chain's flushes; of several in a row, the first.
func (c *Chain) Flushes() []segment.Flush {
	var flushes []segment.Flush
	var writes int64
	for _, m := range c.Segments {
		for _, f := range m.Segment.Flushes {
			f.Writes += writes
			if n := len(flushes); n == 0 || flushes[n-1].Writes < f.Writes && flushes[n-1].Offset < f.Offset {
				flushes = append(flushes, f)
			}
		}
		writes += m.Segment.Writes
	}
	return flushes
}

// LateAt finds the period around a time whose writes were stamped late.
func (c *Chain) LateAt(at time.Time) (late segment.Period, ok bool) {
	for _, m := range c.Segments {
		for _, p := range m.Segment.Late {
			if at.Unix() >= p.From.Unix() && at.Before(p.To) {
				late, ok = p, true
			}
		}
	}
	return late, ok
}

// Growth is the plain size of the segments after an offset.
func (c *Chain) Growth(offset int64) (bytes int64) {
	for _, m := range c.Segments {
		if span := SpanOf(m.ID); span.End > offset {
			bytes += min(m.Plain.Size, span.End-offset)
		}
	}
	return bytes
}

// Needed is what recovery to any moment since cutoff takes: the parts of the
// stream, and the backups at which they start. However old, writes stay
// until a snapshot, the newest of which has the data of that time, has them.
func Needed(chains []*Chain, cutoff, newestData time.Time) (spans []catalog.Span, anchors []catalog.ID) {
	for _, c := range chains {
		if c.Last().Before(cutoff) && c.Last().Before(newestData) {
			continue
		}
		// The base after the first stays too, or the start could never move on to it.
		span, first := c.Span, 0
		if anchor := c.Base(func(b *catalog.Manifest) bool { return !b.ID.Time().After(cutoff) }); anchor != nil {
			span.Start, first = anchor.Position.Offset, slices.Index(c.Bases, anchor)
		}
		spans = append(spans, span)
		for _, b := range c.Bases[first:min(first+2, len(c.Bases))] {
			if b.Position.Offset < c.End {
				anchors = append(anchors, b.ID)
			}
		}
	}
	return spans, anchors
}

// Overlaps reports whether a segment holds any part of the spans.
func Overlaps(spans []catalog.Span, id catalog.ID) bool {
	own := SpanOf(id)
	return slices.ContainsFunc(spans, func(s catalog.Span) bool {
		return s.Line == own.Line && max(s.Start, own.Start) < min(s.End, own.End)
	})
}

// Segments of one level are merged sixteen at a time, so each byte is sent at
// most four times, and two days at the default pace make about fifty files.
const (
	mergeCount    = 16
	mergeMaxLevel = 3
	mergeMaxBytes = 16 << 20
)

// NextMerge finds a run of the chain's segments that should become one.
func (c *Chain) NextMerge(skip func(catalog.ID) bool) []*catalog.Manifest {
	var run []*catalog.Manifest
	var bytes int64
	for _, m := range c.Segments {
		full := bytes+m.Stored.Size > mergeMaxBytes
		if len(run) > 0 {
			last := run[len(run)-1]
			fits := last.Segment.Level == m.Segment.Level && SpanOf(last.ID).End == SpanOf(m.ID).Start
			if fits && full && len(run) > 2 {
				return run
			} else if !fits || full {
				run, bytes = nil, 0
			}
		}
		if m.Segment.Level >= mergeMaxLevel || skip(m.ID) {
			run, bytes = nil, 0
		} else if run, bytes = append(run, m), bytes+m.Stored.Size; len(run) == mergeCount {
			return run
		}
	}
	return nil
}
