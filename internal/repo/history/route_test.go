package history_test

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
)

// moments lists every second of the past, and the zero time for the present.
func (p *past) moments() []time.Time { return append(seconds(epoch, p.now), time.Time{}) }

func TestRouteGivesTheLatestDataUpToItsMoment(t *testing.T) {
	checkPasts(t, anything, func(t *rapid.T, p *past, timeline *history.Timeline) {
		for _, at := range p.moments() {
			route, _ := routeAt(t, timeline, at)
			moment := cmp.Or(at, p.now)
			got := p.restore(route)
			if p.dataAt(moment).before(got) {
				t.Fatalf("the route to %v gives later data, %v", at, got)
			}
			if route.Chain != nil && !slices.Contains(p.basesOf(route.Chain.Span), route.Base) {
				t.Fatalf("the base %s does not lie on the chain %v", route.Base.ID, route.Chain.Span)
			}
			if want := p.bestAt(moment); got != want {
				t.Fatalf("the route to %v gives %v, though %v can be restored", at, got, want)
			}
		}
	})
}

func TestRouteBeforeFlushStopsAtTheLastFlush(t *testing.T) {
	// Crossed merges are left out: the writes that they share are counted twice, which
	// splits flushes in a row.
	allowed := anything
	allowed.crossedMerges = false
	checkPasts(t, allowed, func(t *rapid.T, p *past, timeline *history.Timeline) {
		for _, at := range p.moments() {
			route, err := timeline.Journal.RouteBeforeFlush(at, nil)
			flush, span := p.lastFlush(cmp.Or(at, p.now))
			var bases []*catalog.Manifest
			if flush != nil {
				span.End = flush.Start
				bases = p.basesOf(span)
			}
			if len(bases) == 0 {
				if err == nil {
					t.Fatalf("there is a route at %v, but no flush with a base before it", at)
				}
				continue
			}
			if err != nil {
				t.Fatalf("no route at %v: %v", at, err)
			}
			want := point{flush.Line, flush.Start}
			if got := p.restore(route); got != want {
				t.Fatalf("the route at %v gives %v, want %v", at, got, want)
			}
			if route.Base != bases[len(bases)-1] || !route.Flush.Time.Equal(flush.at) {
				t.Fatalf("the route at %v leads from %s to the flush at %v", at, route.Base.ID, route.Flush.Time)
			}
		}
	})
}

func TestEverySecondOfAWindowCanBeRestored(t *testing.T) {
	checkPasts(t, anything, func(t *rapid.T, p *past, timeline *history.Timeline) {
		reaches := timeline.Journal.Reaches()
		var bases []history.Base
		for _, m := range p.backups() {
			if reach := reaches[m.ID]; reach != nil {
				bases = append(bases, history.Base{Time: m.ID.Time(), DataTime: m.DataTime, Reach: reach})
			}
		}
		windows := history.Windows(bases)
		stretches := filter(p.stretches(), func(s stretch) bool { return len(p.basesOf(s.span())) > 0 })
		if len(windows) != len(stretches) {
			t.Fatalf("got %d windows for %d stretches with a base", len(windows), len(stretches))
		}
		for i, window := range windows {
			s := stretches[i]
			own := p.basesOf(s.span())
			endsEarly := window.To.Before(s.last().at) || window.To.Before(own[len(own)-1].DataTime)
			if !window.From.Equal(own[0].DataTime) || endsEarly {
				t.Fatalf("the window %v does not match the stretch %v", window, s.span())
			}
			for _, at := range seconds(window.From, window.To) {
				route, _ := routeAt(t, timeline, at)
				// A lost segment may begin within the window's last second.
				partlyLost := slices.ContainsFunc(p.commands, func(c command) bool { return c.isLost && c.at.Equal(at) })
				if partlyLost && at.Equal(window.To) {
					continue
				}
				if got, want := p.restore(route), p.dataAt(at); got != want {
					t.Fatalf("%v lies in a window, but its route gives %v and not %v", at, got, want)
				}
			}
		}
	})
}
