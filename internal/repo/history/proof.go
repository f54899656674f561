package history

import (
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
			if proof := c.proofBy(judge); proof != nil {
				return proof
			}
		}
	}
	return nil
}

func (c *Chain) proofBy(judge *catalog.Manifest) *Proof {
	inside := slices.ContainsFunc(c.Bases, func(b *catalog.Manifest) bool { return b.ID == judge.ID })
	if !inside && !c.onlyPingsUntil(judge) {
		return nil
	}
	end := judge.Position.Offset
	// A stretch that may be all pings would prove nothing, so the replay starts before it.
	base := c.latestBaseThat(func(b *catalog.Manifest) bool {
		distance := end - b.Position.Offset
		return distance > 0 && distance%pingBytes != 0
	})
	if base == nil && len(c.Bases) > 0 && c.Bases[0].Position.Offset < min(end, c.End) {
		base = c.Bases[0]
	}
	if base == nil {
		return nil
	}
	route := newRoute(time.Time{})
	route.Chain = c
	route.Base = base
	route.StopOffset = end
	return &Proof{Route: route, Judge: judge, AfterEnd: !inside}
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
