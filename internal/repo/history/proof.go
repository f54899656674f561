package history

import (
	"cmp"
	"slices"
	"time"

	"redoubt/internal/repo/catalog"
)

// Proof is a replay whose result a later snapshot can judge. The server wrote that snapshot
// without our help.
type Proof struct {
	// Route ends at the Judge's position.
	Route Route
	Judge *catalog.Manifest
	// AfterEnd says that the Judge was taken after the journal's last segment. The server seems to
	// have been idle in between, but writes may also be on their way.
	AfterEnd bool
}

// Proof finds the latest stretch of the journal that lies between two snapshots, up to the
// backup newest. It is nil if there is none. It needs every manifest.
func (t *Timeline) Proof(newest catalog.ID) *Proof {
	for _, id := range t.Backups {
		judge := t.Manifests[id]
		if id > newest || judge == nil || judge.Kind != catalog.KindRDB {
			continue
		}
		for _, c := range slices.Backward(t.Journal) {
			inside := slices.ContainsFunc(c.Bases, func(b *catalog.Manifest) bool { return b.ID == id })
			if !inside && !t.comesRightAfter(c, judge) {
				continue
			}
			if proof := c.proofBy(judge); proof != nil {
				proof.AfterEnd = !inside
				return proof
			}
		}
	}
	return nil
}

// comesRightAfter reports whether a backup is the first after a chain's end, with only pings
// in between. Writes may have the size of pings by chance, so later backups get no such chance.
func (t *Timeline) comesRightAfter(c *Chain, b *catalog.Manifest) bool {
	if !c.onlyPingsUntil(b) {
		return false
	}
	// A server pings at most once a second.
	mostPings := b.ID.Time().Unix() - c.Last().Unix() + 2
	previous := t.previous(b)
	isFirst := previous == nil || c.passesThrough(previous.ID) || !c.endsBefore(previous)
	return isFirst && (b.Position.Offset-c.End)/pingBytes <= mostPings
}

func (c *Chain) proofBy(judge *catalog.Manifest) *Proof {
	end := judge.Position.Offset
	// A stretch without writes would prove nothing, so the replay starts before it.
	base := c.latestBaseThat(func(b *catalog.Manifest) bool {
		mayBeOnlyPings := (end-b.Position.Offset)%pingBytes == 0
		return !mayBeOnlyPings && c.mayHaveWritesBetween(b, judge)
	})
	if base == nil && len(c.Bases) > 0 && c.mayHaveWritesBetween(c.Bases[0], judge) {
		base = c.Bases[0]
	}
	if base == nil {
		return nil
	}
	route := newRoute(time.Time{})
	route.Chain = c
	route.Base = base
	route.StopOffset = end
	return &Proof{Route: route, Judge: judge}
}

func (c *Chain) mayHaveWritesBetween(from, to *catalog.Manifest) bool {
	return from.Position.Offset < to.Position.Offset && slices.ContainsFunc(c.Segments, func(m *catalog.Manifest) bool {
		span := SpanOf(m.ID)
		written := cmp.Or(m.Segment.Written, span.End)
		// A segment may begin with a long run of published messages, so its first write's time counts too.
		beginsInTime := len(m.Segment.Late) > 0 || m.Segment.First.Unix() <= to.ID.Time().Unix()+2
		return written > from.Position.Offset && span.Start < to.Position.Offset && beginsInTime
	})
}

// LongestDelay is the longest time by which a write of the replay may have been stamped late.
func (p *Proof) LongestDelay() (longest time.Duration) {
	for _, m := range p.Route.Chain.Segments {
		span := SpanOf(m.ID)
		if span.End <= p.Route.Base.Position.Offset || span.Start >= p.Route.StopOffset {
			continue
		}
		for _, late := range m.Segment.Late {
			longest = max(longest, late.To.Sub(late.From))
		}
	}
	return longest
}
