package history_test

import (
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
)

// shrinkLimit is a half, so that hasHalved can check it in whole numbers.
const shrinkLimit = 0.5

func hasHalved(had, has int64) bool { return 2*has < had }

// addBaselines pins some backups as the last full ones, and adds a target that missed some.
func addBaselines(t *rapid.T, timeline *history.Timeline) {
	for _, id := range drawSubset(t, timeline.Backups, "pinned") {
		timeline.Pins[id] = catalog.Pin{LastFull: rapid.Bool().Draw(t, "last full")}
	}
	timeline.Targets = [][]catalog.ID{drawSubset(t, timeline.Backups, "in the target")}
}

func TestLookBackNamesEnoughManifests(t *testing.T) {
	checkPasts(t, anything, func(t *rapid.T, p *past, timeline *history.Timeline) {
		addBaselines(t, timeline)
		for _, m := range p.backups() {
			partial := *timeline
			partial.Manifests = map[catalog.ID]*catalog.Manifest{}
			for _, id := range partial.LookBack(m.ID) {
				partial.Manifests[id] = timeline.Manifests[id]
			}
			got := partial.Collapse(m, shrinkLimit)
			want := timeline.Collapse(m, shrinkLimit)
			if !reflect.DeepEqual(got, want) {
				t.Fatalf("%s: got %+v, but %+v with all manifests", m.ID, got, want)
			}
		}
	})
}

func TestSteadyKeyCountsNeverCollapse(t *testing.T) {
	steady := scenario{gaps: true, aofBackups: true, fewestKeys: mostKeys / 2}
	checkPasts(t, steady, func(t *rapid.T, p *past, timeline *history.Timeline) {
		addBaselines(t, timeline)
		for _, m := range p.backups() {
			if collapse := timeline.Collapse(m, shrinkLimit); collapse != nil {
				t.Fatal(collapse.Explain(true))
			}
		}
	})
}

func TestFallBeyondTheLimitAlwaysCollapses(t *testing.T) {
	checkPasts(t, anything, func(t *rapid.T, p *past, timeline *history.Timeline) {
		addBaselines(t, timeline)
		backups := p.backups()
		for i, m := range backups[1:] {
			previous := backups[i]
			fell := hasHalved(*previous.Keys, *m.Keys) || hasHalved(m.GapKeys, *m.Keys)
			if !fell {
				continue
			}
			collapse := timeline.Collapse(m, shrinkLimit)
			if collapse == nil || collapse.LastFull != previous.ID {
				t.Fatalf("%s has fallen to %d keys since %s, but got %+v", m.ID, *m.Keys, previous.ID, collapse)
			}
		}
	})
}

func TestPinnedCollapseLastsUntilTheKeysComeBack(t *testing.T) {
	checkPasts(t, anything, func(t *rapid.T, p *past, timeline *history.Timeline) {
		// fullCounts has the count from before each fall that has not been made good.
		var fullCounts []int64
		backups := p.backups()
		for i, m := range backups[1:] {
			// A fall across a gap is measured from the journal's count, if that fell too.
			if hasHalved(m.GapKeys, *m.Keys) {
				fullCounts = append(fullCounts, m.GapKeys)
			} else {
				fullCounts = append(fullCounts, *backups[i].Keys)
			}
			fullCounts = filter(fullCounts, func(had int64) bool { return hasHalved(had, *m.Keys) })
			collapse := timeline.Collapse(m, shrinkLimit)
			if (collapse != nil) != (len(fullCounts) > 0) {
				t.Fatalf("%s has %d keys after falls from %v, but got %+v", m.ID, *m.Keys, fullCounts, collapse)
			}
			if collapse != nil {
				timeline.Pins.Keep(collapse.LastFull, collapse.Pin(time.Time{}))
			}
		}
	})
}
