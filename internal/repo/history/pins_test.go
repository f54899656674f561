package history_test

import (
	"maps"
	"testing"
	"time"

	"pgregory.net/rapid"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
)

func TestWithGivesEachBackupItsLongestPin(t *testing.T) {
	ids := []catalog.ID{"a", "b", "c"}
	pins := []catalog.Pin{{}, {Until: epoch.Add(time.Second)}, {Until: epoch.Add(2 * time.Second)}}
	somePins := rapid.MapOf(rapid.SampledFrom(ids), rapid.SampledFrom(pins))
	rapid.Check(t, func(t *rapid.T) {
		stored := history.Pins(somePins.Draw(t, "stored"))
		wanted := history.Pins(somePins.Draw(t, "wanted"))
		storedBefore, wantedBefore := maps.Clone(stored), maps.Clone(wanted)
		all := stored.With(wanted)
		if !maps.Equal(stored, storedBefore) || !maps.Equal(wanted, wantedBefore) {
			t.Fatal("With changed its inputs")
		}
		for _, id := range ids {
			for _, at := range seconds(epoch, epoch.Add(3*time.Second)) {
				want := protects(stored, id, at) || protects(wanted, id, at)
				if protects(all, id, at) != want {
					t.Fatalf("whether %s is pinned at %v should be %t, but got %v", id, at, want, all)
				}
			}
		}
	})
}

func protects(pins history.Pins, id catalog.ID, at time.Time) bool {
	pin, pinned := pins[id]
	return pinned && pin.Holds(at)
}
