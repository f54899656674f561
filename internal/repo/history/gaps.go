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
	// Resumed is set if the journal broke off before the moment, and began anew then.
	Resumed time.Time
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
		hasLaterWrites := c.Last().After(route.reached) && !retention.InFuture(c.Last(), now)
		if c == route.Chain || !hasLaterWrites {
			continue
		}
		beginsAfterMoment := !at.IsZero() && c.First().After(at)
		if !beginsAfterMoment {
			gaps.Unjoined = append(gaps.Unjoined, c.Last())
		} else if route.Chain != nil && resumed.IsZero() {
			resumed = c.Line.Time()
		}
	}
	if at.IsZero() || route.reached.Unix() >= at.Unix() {
		return gaps
	}
	restart := t.firstRestart(snapshot, resumed)
	switch {
	case restart == nil:
		gaps.Resumed = resumed
	case restart.GapSince.Before(at):
		gaps.Resumed = restart.ID.Time()
	}
	// Otherwise the journal was still whole at that moment, and the server was idle.
	return gaps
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
