package agent

import (
	"bytes"
	"fmt"
	"os"
	"testing"
	"time"

	"redoubt/internal/rig"
	"redoubt/internal/watch/alert"
)

// rewrite changes a file, and leaves its hard links alone.
func rewrite(t *testing.T, path, old, replacement string) {
	data := rig.ReadFile(t, path)
	rig.Must(t, os.Remove(path))
	rig.WriteFile(t, path, bytes.Replace(data, []byte(old), []byte(replacement), 1))
}

func (w *world) firing(kind alert.Kind) (places []string) {
	for _, e := range w.notifier().Open() {
		if e.Kind == kind {
			places = append(places, "@"+e.Place)
		}
	}
	return places
}

func TestVerifyFindsAndRepairsEachKindOfRot(t *testing.T) {
	w := newWorld(t, twoTargets)
	first, second := w.backups(1, 0).ID, w.backups(1, time.Hour).ID
	pristine := rig.ReadFile(t, w.file("local", "hourly", first, ".json"))
	rewrite(t, w.file("local", "hourly", first, ".json"), `"keys": 19`, `"keys": 18`)
	rewrite(t, w.file("a", "daily", first, ".rdb"), "REDIS", "REDIT")
	rewrite(t, w.file("a", "hourly", second, ".json"), "{", "[")
	rig.Must(t, os.Remove(w.file("b", "hourly", first, ".rdb.sha1")))
	rig.Must(t, os.Remove(w.file("b", "hourly", second, ".json")))

	r, err := w.Verify(t.Context(), "", false)
	mentions(t, err, "--repair")
	var got []string
	for _, f := range r.Findings {
		got = append(got, fmt.Sprint(f.Place, " ", f.Tier, " ", f.Fault))
	}
	same(t, "findings", got, []string{"local hourly damaged", "a daily damaged", "a hourly damaged", "b hourly damaged", "b hourly missing"})
	same(t, "alerts", w.firing(alert.Damaged), []string{"@local", "@a", "@b"})

	_, err = w.Verify(t.Context(), "", true)
	rig.Must(t, err)
	r, err = w.Verify(t.Context(), "", false)
	rig.Must(t, err)
	if r.Checked != 9 || !bytes.Equal(rig.ReadFile(t, w.file("local", "hourly", first, ".json")), pristine) {
		t.Errorf("after the repair: %+v", r)
	}
	same(t, "alerts", w.firing(alert.Damaged), nil)
}

func TestScrubKeepsToItsBudgetAndReachesEveryCopy(t *testing.T) {
	w := newWorld(t, "scrub-budget: 30KB")
	oldest := w.backups(1, 0).ID
	w.backups(5, time.Hour)
	for _, tier := range []string{"hourly", "daily"} {
		rewrite(t, w.file("local", tier, oldest, ".rdb"), "REDIS", "REDIT")
	}
	var spent int64
	for range 3 {
		r, err := w.scrub(t.Context())
		rig.Must(t, err)
		spent += r.Bytes
	}
	if spent != 5*21461 {
		t.Errorf("three scrubs checked %d bytes", spent)
	}
	// With no good copy left, the alert must outlast scrubs that look elsewhere.
	for range 3 {
		_, err := w.scrub(t.Context())
		mentions(t, err, "damaged")
		same(t, "alerts", w.firing(alert.Damaged), []string{"@local"})
	}
}

func TestCollapseInKeys(t *testing.T) {
	w := newWorld(t, twoTargets+"rdb: $DIR/dump.rdb")
	backup := func(keys int, pause time.Duration) *BackupResult {
		w.pass(pause)
		w.dump(keys)
		return w.backups(1, 0)
	}
	backup(200, 0)
	full := backup(100, time.Hour).ID
	same(t, "alerts at exactly half", w.firing(alert.Shrunk), nil)

	// The pod comes back empty: only the targets remember.
	rig.Must(t, os.RemoveAll(w.path("local")))
	mentions(t, backup(3, time.Hour).Warnings, "against 100 in "+string(full))
	for range 4 {
		backup(4, day)
	}
	same(t, "alerts", w.firing(alert.Shrunk), []string{"@"})
	for _, place := range []string{"a", "b"} {
		if !exists(w.file(place, "hourly", full, ".rdb")) || !exists(w.file(place, "hourly", full, ".pin")) {
			t.Errorf("%s has not pinned the last full backup", place)
		}
	}
	r, err := w.Restore(t.Context(), RestoreOptions{Output: w.path("out")})
	rig.Must(t, err)
	mentions(t, r.Warnings, "redoubt restore "+string(full))

	_, err = w.Pin(t.Context(), full, nil)
	rig.Must(t, err)
	backup(4, time.Hour)
	same(t, "alerts after unpin", w.firing(alert.Shrunk), nil)
}

func TestStatusGoesByEachPlacesOwnData(t *testing.T) {
	w := newWorld(t, `
rdb: $DIR/dump.rdb
targets:
  - {name: a, url: "file://$DIR/a"}
  - {name: dailies, url: "file://$DIR/b", tiers: daily}`)
	stale := func(want ...string) {
		t.Helper()
		if _, err := w.Status(t.Context()); (err != nil) != (len(want) > 0) {
			t.Fatalf("status: %v", err)
		}
		same(t, "stale", w.firing(alert.Stale), want)
	}
	stale("@a", "@dailies")
	w.dump(1)
	w.backups(1, 0)
	stale()
	// New copies of an old dump are not new data.
	w.backups(3, time.Hour)
	stale("@", "@local", "@a")
	w.pass(day)
	w.dump(1)
	id := w.backups(1, 0).ID
	stale()
	rig.Must(t, os.Remove(w.file("a", "hourly", id, ".rdb")))
	rig.Must(t, os.Remove(w.file("a", "daily", id, ".rdb")))
	stale("@a")
	w.pass(-30 * day)
	stale("@local", "@a", "@dailies")
}
