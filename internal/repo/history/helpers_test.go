package history_test

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
)

// checkPasts checks a property on many simulated pasts. After a failure, rapid prints
// the -rapid.seed that repeats it.
func checkPasts(t *testing.T, allowed scenario, property func(*rapid.T, *past, *history.Timeline)) {
	t.Helper()
	rapid.Check(t, func(t *rapid.T) {
		p := simulate(t, allowed)
		property(t, p, timelineOf(p.segments(), p.backups()))
	})
}

// timelineOf takes the backups oldest first.
func timelineOf(segments, backups []*catalog.Manifest) *history.Timeline {
	timeline := &history.Timeline{
		Backups:   idsOf(backups),
		Pins:      history.Pins{},
		Manifests: map[catalog.ID]*catalog.Manifest{},
		Journal:   history.Link(segments, backups),
	}
	slices.Reverse(timeline.Backups)
	for _, m := range backups {
		timeline.Manifests[m.ID] = m
	}
	return timeline
}

// routeAt finds a route as a restore does. The zero time stands for the present.
func routeAt(t *rapid.T, timeline *history.Timeline, at time.Time) (history.Route, catalog.ID) {
	id := timeline.AsOf(at)
	if at.IsZero() {
		id = timeline.Backups[0]
	}
	if id == "" {
		t.Fatalf("no backup is as old as %v", at)
	}
	return timeline.Journal.RouteTo(at, timeline.Manifests[id]), id
}

// restore is the data that a route gives when the true commands are replayed along it.
func (p *past) restore(route history.Route) point {
	data := p.dataOf(route.Base)
	if route.Chain == nil {
		return data
	}
	return p.replay(data, func(c command) bool {
		beforeStop := c.Start < route.StopOffset && c.at.Unix() <= route.StopTime
		return beforeStop && route.Chain.Contains(c.Span)
	})
}

func idsOf(manifests []*catalog.Manifest) (ids []catalog.ID) {
	for _, m := range manifests {
		ids = append(ids, m.ID)
	}
	return ids
}

func filter[T any](all []T, keeps func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(all), func(item T) bool { return !keeps(item) })
}

func drawSubset[T any](t *rapid.T, all []T, label string) []T {
	return filter(all, func(T) bool { return rapid.Bool().Draw(t, label) })
}

func spanOf(id catalog.ID) catalog.Span {
	span, _ := id.Span()
	return span
}
