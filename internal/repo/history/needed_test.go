package history_test

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
)

// prune keeps what Needed names, the last backup up to the cutoff, and the backups since keepSince.
func prune(p *past, journal history.Journal, cutoff, keepSince time.Time) *history.Timeline {
	older := filter(p.backups(), func(m *catalog.Manifest) bool { return !m.ID.Time().After(cutoff) })
	atCutoff := older[len(older)-1]
	spans, bases := journal.Needed(cutoff, atCutoff.DataTime)
	bases = append(bases, atCutoff.ID)
	segments := filter(p.segments(), func(m *catalog.Manifest) bool { return history.Overlaps(spans, m.ID) })
	backups := filter(p.backups(), func(m *catalog.Manifest) bool {
		return slices.Contains(bases, m.ID) || !m.DataTime.Before(keepSince)
	})
	return timelineOf(segments, backups)
}

func TestWhatIsNeededRestoresEveryMomentSinceTheCutoff(t *testing.T) {
	checkPasts(t, anything, func(t *rapid.T, p *past, timeline *history.Timeline) {
		cutoff := rapid.SampledFrom(seconds(epoch, p.now)).Draw(t, "cutoff")
		withRecentBackups := prune(p, timeline.Journal, cutoff, cutoff)
		withNoOtherBackup := prune(p, timeline.Journal, cutoff, p.now.Add(time.Second))
		for _, at := range seconds(cutoff, p.now) {
			route, _ := routeAt(t, timeline, at)
			want := p.bestAt(at)
			if want == p.dataOf(route.Base) {
				continue // A snapshot alone gives this moment, and snapshots are retention's to keep.
			}
			same, _ := routeAt(t, withRecentBackups, at)
			if same.Base != route.Base || p.restore(same) != want {
				t.Fatalf("the route to %v leads from %s to %v, want from %s to %v", at, same.Base.ID, p.restore(same), route.Base.ID, want)
			}
			longer, _ := routeAt(t, withNoOtherBackup, at)
			if got := p.restore(longer); got != want {
				t.Fatalf("with the needed bases alone, %v gives %v, want %v", at, got, want)
			}
		}
	})
}

func TestWritesBeforeTheCutoffsSnapshotAreNotNeeded(t *testing.T) {
	checkPasts(t, scenario{flushes: true}, func(t *rapid.T, p *past, timeline *history.Timeline) {
		cutoff := rapid.SampledFrom(seconds(epoch, p.now)).Draw(t, "cutoff")
		older := filter(p.snapshots, func(s snapshot) bool { return !s.DataTime.After(cutoff) })
		start := older[len(older)-1]
		spans, _ := timeline.Journal.Needed(cutoff, p.snapshots[len(p.snapshots)-1].DataTime)
		for _, span := range spans {
			if span.Start < start.data.offset {
				t.Fatalf("%v is kept, though %s holds the data up to %d", span, start.ID, start.data.offset)
			}
		}
	})
}
