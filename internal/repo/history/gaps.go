package history

import (
	"slices"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
	"redoubt/retention"
)

// Gaps says how the data at a route's end falls short of the moment asked for.
type Gaps struct {
	// Reached is the time of that data.
	Reached time.Time
	// Late is set if the moment lies in a period whose writes were stamped late.
	Late *segment.Period
	// Unjoined has the last write of each later chain that no snapshot joins.
	Unjoined []time.Time
	// Superseded has the last write of each old primary that went on after a failover.
	Superseded []time.Time
	// Resumed is set if the journal broke off before the moment, and began anew then.
	Resumed time.Time
	// BrokeOff says that the journal broke off within the very second that was asked for.
	BrokeOff bool
}

// Gaps judges the route that RouteTo gave for a time and a snapshot. With a time, it
// needs the manifests of the backups After that snapshot.
func (t *Timeline) Gaps(route Route, at time.Time, snapshot catalog.ID, now time.Time) Gaps {
	gaps := Gaps{Reached: route.reached}
	if route.Chain != nil {
		gaps.Late = route.Chain.lateAt(at)
	}
	var resumed time.Time
	for _, c := range t.Journal {
		if slices.Contains(route.superseded, c) {
			gaps.Superseded = append(gaps.Superseded, c.Last())
			continue
		}
		hasLaterWrites := c.Last().After(route.reached) && !retention.InFuture(c.Last(), now)
		if c == route.Chain || !hasLaterWrites {
			continue
		}
		beginsAfterMoment := !at.IsZero() && c.First().After(at)
		fallsShort := route.reached.Unix() < route.StopTime
		switch {
		case !beginsAfterMoment && fallsShort:
			gaps.Unjoined = append(gaps.Unjoined, c.Last())
		case beginsAfterMoment && route.Chain != nil && resumed.IsZero():
			resumed = c.resumedAfter(route.Chain)
		}
	}
	if at.IsZero() {
		return gaps
	}
	restart := t.firstRestart(snapshot, resumed)
	gaps.BrokeOff = restart != nil && restart.GapSince.Unix() == at.Unix()
	if route.reached.Unix() >= at.Unix() {
		return gaps
	}
	switch {
	case restart == nil:
		gaps.Resumed = resumed
	case restart.GapSince.Before(at):
		gaps.Resumed = restart.ID.Time()
	}
	// Otherwise the journal was still whole at that moment, and the server was idle.
	return gaps
}

// resumedAfter is when the chain began: at its line's full sync, or after a lost segment.
func (c *Chain) resumedAfter(earlier *Chain) time.Time {
	if c.Line == earlier.Line {
		return c.First()
	}
	return c.Line.Time()
}

// GapAfter is when the journal broke off after a chain, if that was no later than a time, or at
// all if that time is zero. What happened in the gap is not known. It needs every manifest.
func (t *Timeline) GapAfter(chain *Chain, until time.Time) (since time.Time, found bool) {
	for _, c := range t.Journal {
		if c != chain && c.Last().After(chain.Last()) {
			found = true
		}
	}
	// A later backup that the chain does not reach may hold what the journal has missed.
	for _, m := range t.Manifests {
		if m.DataTime.After(chain.Last()) && !chain.passesThrough(m.ID) && !chain.isIdleUntil(m) {
			found = true
		}
	}
	reachesGap := until.IsZero() || until.After(chain.Last())
	return chain.Last(), found && reachesGap
}

// firstRestart is the first backup after snapshot that started the journal anew, or
// nil. It looks no further than until, unless that is zero.
func (t *Timeline) firstRestart(snapshot catalog.ID, until time.Time) *catalog.Manifest {
	for _, id := range slices.Backward(t.After(snapshot)) {
		if !until.IsZero() && id.Time().After(until) {
			break
		}
		if m := t.Manifests[id]; m != nil && !m.GapSince.IsZero() {
			return m
		}
	}
	return nil
}

// pingBytes is the size of the ping with which an idle server moves its offset.
const pingBytes = 14

// isIdleUntil reports whether the server seems to have had no write between the chain's end and a
// later backup. After a flush, messages that were published may stand in for the pings.
func (c *Chain) isIdleUntil(b *catalog.Manifest) bool {
	return c.onlyPingsUntil(b) || (c.leadsTo(b) && c.endsWithFlush())
}

// onlyPingsUntil reports whether pings alone can make up the way from the chain's end to a backup.
func (c *Chain) onlyPingsUntil(b *catalog.Manifest) bool {
	return c.leadsTo(b) && (b.Position.Offset-c.End)%pingBytes == 0
}

// leadsTo reports whether a backup was taken after the chain's end, with no gap on record.
func (c *Chain) leadsTo(b *catalog.Manifest) bool { return b.GapSince.IsZero() && c.endsBefore(b) }

func (c *Chain) endsWithFlush() bool {
	last := c.Segments[len(c.Segments)-1].Segment
	return len(last.Flushes) > 0 && last.Flushes[len(last.Flushes)-1].Writes == last.Writes
}
