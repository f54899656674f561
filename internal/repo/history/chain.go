package history

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
)

// Journal is all chains. The chain with the latest write comes last.
type Journal []*Chain

// Chain is a stretch of journal with no hole in it, and the backups that it can
// be replayed on.
type Chain struct {
	catalog.Span
	// Segments are in order, and none lies inside another.
	Segments []*catalog.Manifest
	// Bases are in the order of their positions.
	Bases []*catalog.Manifest
	// disproved are the backups that lie on the chain, and that its flushes contradict.
	disproved []*catalog.Manifest
}

// Link joins segments into chains, and finds their bases among the backups.
func Link(segments, backups []*catalog.Manifest) Journal {
	byID := map[catalog.ID]*catalog.Manifest{}
	for _, m := range segments {
		byID[m.ID] = m
	}
	var journal Journal
	var chain *Chain
	for _, id := range Outermost(slices.Collect(maps.Keys(byID))) {
		span := SpanOf(id)
		if chain == nil || !continues(chain.Span, span) {
			chain = &Chain{Span: span}
			journal = append(journal, chain)
		}
		chain.End = span.End
		chain.Segments = append(chain.Segments, byID[id])
	}
	for _, c := range journal {
		c.findBases(backups)
	}
	slices.SortStableFunc(journal, func(a, b *Chain) int { return a.Last().Compare(b.Last()) })
	return journal
}

// findBases goes by replication ID and offset together. After a failover, the old
// primary's last writes have the same offsets as the new primary's first.
func (c *Chain) findBases(backups []*catalog.Manifest) {
	offsets := c.offsetsByReplicationID()
	for _, b := range backups {
		if b.Position == nil || b.Kind != catalog.KindRDB {
			continue
		}
		held, known := offsets[b.Position.ID]
		inside := held.Start <= b.Position.Offset && b.Position.Offset <= held.End
		if known && inside {
			c.Bases = append(c.Bases, b)
		}
	}
	slices.SortFunc(c.Bases, func(a, b *catalog.Manifest) int {
		return cmp.Or(cmp.Compare(a.Position.Offset, b.Position.Offset), cmp.Compare(a.ID, b.ID))
	})
	c.dropDisproved()
}

// dropDisproved leaves out the empty dumps that a flush may have written. Such a dump records the
// position from before the flush, where the server still had its keys. The first base stays in any
// case, since nothing else could take its place.
func (c *Chain) dropDisproved() {
	var trusted []*catalog.Manifest
	for _, b := range c.Bases {
		if len(trusted) > 0 && c.mayBeSavedByFlush(b) {
			c.disproved = append(c.disproved, b)
		} else {
			trusted = append(trusted, b)
		}
	}
	c.Bases = trusted
}

func (c *Chain) mayBeSavedByFlush(b *catalog.Manifest) bool {
	// Only a SELECT and a MULTI can stand between that position and the flush.
	const maxBytesBetween = 64
	fromDumpFile := b.Source == catalog.SourceFile || b.Source == catalog.SourceBGSave
	empty := b.Keys != nil && *b.Keys <= 0
	if !fromDumpFile || !empty {
		return false
	}
	return slices.ContainsFunc(c.Flushes(), func(f segment.Flush) bool {
		between := f.Offset - b.Position.Offset
		return between >= 0 && between <= maxBytesBetween
	})
}

func (c *Chain) offsetsByReplicationID() map[string]segment.History {
	offsets := map[string]segment.History{}
	for _, m := range c.Segments {
		for _, h := range m.Segment.Histories {
			if earlier, ok := offsets[h.ID]; ok {
				h.Start = earlier.Start
			}
			offsets[h.ID] = h
		}
	}
	return offsets
}

// First is the time of the chain's first write.
func (c *Chain) First() time.Time { return c.Segments[0].Segment.First }

// Last is the time of the chain's last write.
func (c *Chain) Last() time.Time { return c.Segments[len(c.Segments)-1].Segment.Last }

// lastHistory is the replication history in which the chain ends.
func (c *Chain) lastHistory() segment.History {
	histories := c.Segments[len(c.Segments)-1].Segment.Histories
	return histories[len(histories)-1]
}

// written is the offset after the chain's last write, or else the chain's end.
func (c *Chain) written() int64 { return cmp.Or(c.Segments[len(c.Segments)-1].Segment.Written, c.End) }

// endsBefore reports whether a backup was taken from this stream, at the chain's end
// or later.
func (c *Chain) endsBefore(b *catalog.Manifest) bool {
	if b.Position == nil {
		return false
	}
	sameStream := b.Position.ID == c.lastHistory().ID
	return sameStream && b.Position.Offset >= c.End
}

// passesThrough reports whether a backup was taken at some point of the chain.
func (c *Chain) passesThrough(id catalog.ID) bool {
	isIt := func(b *catalog.Manifest) bool { return b.ID == id }
	return slices.ContainsFunc(c.Bases, isIt) || slices.ContainsFunc(c.disproved, isIt)
}

// LatestBase is the base that is furthest along the stream, or nil.
func (c *Chain) LatestBase() *catalog.Manifest {
	return c.latestBaseThat(func(*catalog.Manifest) bool { return true })
}

func (c *Chain) latestBaseThat(fits func(*catalog.Manifest) bool) *catalog.Manifest {
	for _, b := range slices.Backward(c.Bases) {
		if fits(b) {
			return b
		}
	}
	return nil
}

// Flushes lists the chain's flushes. Of several in a row, it lists the first.
func (c *Chain) Flushes() []segment.Flush {
	var flushes []segment.Flush
	var writesBefore int64
	for _, m := range c.Segments {
		for _, flush := range m.Segment.Flushes {
			flush.Writes += writesBefore
			if len(flushes) == 0 || writtenBetween(flushes[len(flushes)-1], flush) {
				flushes = append(flushes, flush)
			}
		}
		writesBefore += m.Segment.Writes
	}
	return flushes
}

// writtenBetween also compares offsets, since segments that overlap list a flush twice.
func writtenBetween(earlier, later segment.Flush) bool {
	return earlier.Writes < later.Writes && earlier.Offset < later.Offset
}

// lateAt finds the period around a time whose writes were stamped late, or nil.
func (c *Chain) lateAt(at time.Time) (late *segment.Period) {
	for _, m := range c.Segments {
		for _, period := range m.Segment.Late {
			if at.Unix() >= period.From.Unix() && at.Before(period.To) {
				late = &period
			}
		}
	}
	return late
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
