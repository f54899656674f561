package history_test

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"redoubt/internal/repo/history"
)

func gapsAt(t *rapid.T, p *past, timeline *history.Timeline, at time.Time) history.Gaps {
	route, id := routeAt(t, timeline, at)
	return timeline.Gaps(route, at, id, p.now)
}

func TestUnbrokenHistoryHasNoGaps(t *testing.T) {
	// AOF backups are left out: in the very second of one, the chain is taken for unjoined.
	checkPasts(t, scenario{flushes: true, crossedMerges: true}, func(t *rapid.T, p *past, timeline *history.Timeline) {
		for _, at := range p.moments() {
			gaps := gapsAt(t, p, timeline, at)
			hasGap := gaps.Late != nil || len(gaps.Unjoined) > 0 || !gaps.Resumed.IsZero()
			if hasGap {
				t.Fatalf("got %+v at %v", gaps, at)
			}
		}
	})
}

func TestMomentInAGapSaysWhenTheJournalResumed(t *testing.T) {
	checkPasts(t, scenario{gaps: true, crossedMerges: true}, func(t *rapid.T, p *past, timeline *history.Timeline) {
		for _, at := range seconds(epoch, p.now) {
			var want time.Time
			for _, s := range p.snapshots {
				endsGap := !s.GapSince.IsZero()
				if endsGap && s.GapSince.Before(at) && at.Before(s.DataTime) {
					want = s.DataTime
				}
			}
			if got := gapsAt(t, p, timeline, at).Resumed; !got.Equal(want) {
				t.Fatalf("at %v the journal is said to resume at %v, want %v", at, got, want)
			}
		}
	})
}

func TestWritesBeyondALostSegmentAreUnjoined(t *testing.T) {
	checkPasts(t, anything, func(t *rapid.T, p *past, timeline *history.Timeline) {
		best := p.bestAt(p.now)
		reached := p.snapshots[len(p.snapshots)-1].DataTime
		for _, c := range p.commands {
			isLastReplayed := best == point{c.Line, c.End}
			if isLastReplayed && c.at.After(reached) {
				reached = c.at
			}
		}
		gaps := gapsAt(t, p, timeline, time.Time{})
		if !gaps.Reached.Equal(reached) {
			t.Fatalf("the data is said to be of %v, want %v", gaps.Reached, reached)
		}
		for _, s := range p.stretches() {
			if s.last().at.After(reached) && !slices.ContainsFunc(gaps.Unjoined, s.last().at.Equal) {
				t.Fatalf("%+v does not mention the writes up to %v", gaps, s.last().at)
			}
		}
	})
}
