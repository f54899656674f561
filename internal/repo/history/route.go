package history

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
)

// Route is a way to a moment: a base, and the part of a chain to replay on it.
type Route struct {
	// Chain is nil if the journal adds nothing to Base.
	Chain *Chain
	Base  *catalog.Manifest
	// The replay ends before StopOffset, or after the second StopTime.
	StopOffset, StopTime int64
	// Flush is the one that the route stops before, or else passes through. It may be nil.
	Flush *segment.Flush

	// reached is the time of the data at the route's end.
	reached time.Time
	// superseded are the chains of old primaries, which the route leaves aside.
	superseded []*Chain
}

// newRoute stops at a time, or never if that is zero.
func newRoute(at time.Time) Route {
	route := Route{StopOffset: math.MaxInt64, StopTime: math.MaxInt64}
	if !at.IsZero() {
		route.StopTime = at.Unix()
	}
	return route
}

// RouteTo finds the route that comes closest to a time, or to the present if that is
// zero. snapshot is the backup that would do without a journal. An older base serves
// if its journal goes on past that snapshot's data, unless that is an old primary's journal.
func (j Journal) RouteTo(at time.Time, snapshot *catalog.Manifest) Route {
	route := newRoute(at)
	route.Base = snapshot
	route.superseded = j.superseded(snapshot)
	reached := snapshot.DataTime.Unix()
	for _, c := range j {
		base := c.latestBaseThat(func(b *catalog.Manifest) bool { return b.ID <= snapshot.ID })
		joinsSnapshot := c.passesThrough(snapshot.ID)
		outdated := c.endsBefore(snapshot) && !joinsSnapshot
		if base == nil || outdated || slices.Contains(route.superseded, c) {
			continue
		}
		reach := max(base.DataTime.Unix(), min(c.Last().Unix(), route.StopTime))
		winsTie := reach == reached && joinsSnapshot
		if reach > reached || winsTie {
			route.Chain = c
			route.Base = base
			reached = reach
		}
	}
	route.reached = time.Unix(reached, 0).UTC()
	route.Flush = route.PassedFlush()
	return route
}

// StopsAtFlush reports whether the route ends just before its Flush.
func (r Route) StopsAtFlush() bool { return r.Flush != nil && r.Flush.Offset == r.StopOffset }

// PassedFlush is the last flush before the route's end, or nil.
func (r Route) PassedFlush() *segment.Flush {
	if r.Chain == nil {
		return nil
	}
	for _, flush := range slices.Backward(r.Chain.Flushes()) {
		if flush.Time.Unix() <= r.StopTime && flush.Offset < r.StopOffset {
			return &flush
		}
	}
	return nil
}

// RouteBeforeFlush finds the route that stops just before the last flush up to a
// time, or the last of all if that is zero. If a pin marks a flush of that very second, that is the one.
func (j Journal) RouteBeforeFlush(at time.Time, pins Pins) (Route, error) {
	route := newRoute(at)
	route.Chain, route.Flush = j.lastFlush(route.StopTime, pins.flushOffsetAt(at))
	if route.Flush == nil {
		return route, errors.New("the journal holds no FLUSHALL or FLUSHDB; `redoubt list` shows what it reaches, and --at takes a time")
	}
	route.StopOffset = route.Flush.Offset
	route.Base = route.Chain.latestBaseThat(func(b *catalog.Manifest) bool {
		return b.Position.Offset <= route.StopOffset && !route.Chain.mayBeSavedByFlush(b)
	})
	if route.Base == nil {
		return route, fmt.Errorf("the last %s was at %s, but no snapshot from before it joins the journal; --at takes an earlier one",
			route.Flush.Command, route.Flush.Time.Format(time.RFC3339))
	}
	return route, nil
}

// flushOffsetAt is the offset of the first pinned flush of a second. With none, it is beyond every offset.
func (p Pins) flushOffsetAt(at time.Time) int64 {
	offset := int64(math.MaxInt64)
	for _, pin := range p {
		if pin.FlushOffset > 0 && pin.FlushAt.Unix() == at.Unix() {
			offset = min(offset, pin.FlushOffset)
		}
	}
	return offset
}

// lastFlush applies untilOffset only within the last second.
func (j Journal) lastFlush(untilSecond, untilOffset int64) (*Chain, *segment.Flush) {
	for _, c := range slices.Backward(j) {
		for _, flush := range slices.Backward(c.Flushes()) {
			inLastSecond := flush.Time.Unix() == untilSecond && flush.Offset <= untilOffset
			if inLastSecond || flush.Time.Unix() < untilSecond {
				return c, &flush
			}
		}
	}
	return nil, nil
}
