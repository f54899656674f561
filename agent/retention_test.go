package agent

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/rig"
)

const twoTargets = `
keep-daily: 5d
targets:
  - {name: a, url: "file://$DIR/a"}
  - {name: b, url: "file://$DIR/b"}
`

func TestEachPlaceHasItsOwnRetention(t *testing.T) {
	rig.Slow(t)
	w := newWorld(t, `
keep-daily: 5d
targets:
  - {url: "file://$DIR/short", keep-hourly: 12h, keep-daily: 2d}
  - {url: "file://$DIR/dailies", tiers: [daily], keep-daily: 7d}
  - {url: "file://$DIR/hoard", prune: false}`)
	last := w.backups(36, 6*time.Hour)
	w.holds("local", 9, 5)
	w.holds("short", 3, 2)
	w.holds("dailies", 0, 7)
	w.holds("hoard", 36, 10)
	mentions(t, last.Skipped, "dailies")
	for _, s := range last.Copies {
		if s.CaughtUp > 0 {
			t.Errorf("%s was sent %d old copies in a steady state", s.Place, s.CaughtUp)
		}
	}
}

func TestCatchUpAfterALongOutage(t *testing.T) {
	rig.Slow(t)
	w := newWorld(t, twoTargets)
	w.backups(1, 0)
	up := w.down("b")
	for range 14 {
		w.pass(12 * time.Hour)
		if _, err := w.Backup(t.Context(), BackupOptions{}); !errors.Is(err, ErrIncomplete) {
			t.Fatalf("got %v", err)
		}
	}
	up()
	w.backups(1, 12*time.Hour)
	w.holds("a", 5, 5)
	w.holds("b", 5, 5)
}

func TestLostDataIsSentAgain(t *testing.T) {
	w := newWorld(t, twoTargets)
	first := w.backups(1, 0).ID
	rig.Must(t, os.Remove(w.file("a", "hourly", first, ".rdb")))
	rig.Must(t, os.Truncate(w.file("b", "hourly", first, ".rdb"), 100))
	w.backups(1, time.Hour)
	for _, from := range []string{"a", "b"} {
		r, err := w.Restore(t.Context(), RestoreOptions{ID: first, From: from, Output: w.path(from + ".rdb")})
		rig.Must(t, err)
		if strings.Contains(strings.Join(r.Warnings, ""), "of no use") {
			t.Errorf("restore from %s: %v", from, r.Warnings)
		}
		w.holds(from, 2, 1)
	}
}

func TestPruneLeavesWhatIsNotOurs(t *testing.T) {
	w := newWorld(t, "keep-daily: 3d\nkeep-min: 1")
	newer, leftover := w.backups(1, 0).ID, w.backups(1, time.Hour).ID
	rig.WriteFile(t, w.file("local", "hourly", newer, ".json"), []byte(`{"format": 2, "id": 7}`))
	rig.Must(t, os.Remove(w.file("local", "hourly", leftover, ".json")))
	foreign := []string{
		w.file("local", "hourly", newer, ".rdb"),
		rig.WriteFile(t, w.file("local", "hourly", leftover, ".rdb.bak"), nil),
		rig.WriteFile(t, w.path("local/redis/hourly/notes.txt"), nil),
		rig.WriteFile(t, w.path("local/redis/hourly/redis-eu-20200101T000000Z-0000.rdb"), nil),
		rig.WriteFile(t, w.path("local/redis-eu/hourly/redis-20200101T000000Z-0000.rdb"), nil),
	}
	w.backups(6, day)
	for _, path := range foreign {
		if !exists(path) {
			t.Errorf("%s was removed", path)
		}
	}
	if exists(w.file("local", "hourly", leftover, ".rdb")) {
		t.Error("the leftover was not swept")
	}
	_, err := w.Restore(t.Context(), RestoreOptions{ID: newer, Output: w.path("out")})
	mentions(t, err, "upgrade Redoubt")
}

func TestBrokenBackupsDoNotCountTowardKeepMin(t *testing.T) {
	w := newWorld(t, "keep-daily: off\nkeep-min: 1")
	good := w.backups(1, 0).ID
	rig.Must(t, os.Truncate(w.file("local", "hourly", w.backups(1, time.Hour).ID, ".rdb"), 10))
	w.pass(30 * day)
	_, err := w.Prune(t.Context(), false)
	rig.Must(t, err)
	if !exists(w.file("local", "hourly", good, ".rdb")) {
		t.Fatal("the only good backup was removed")
	}
}

func TestWrongClock(t *testing.T) {
	w := newWorld(t, twoTargets)
	right := w.backups(8, day).ID
	w.holds("a", 3, 6)
	w.pass(365 * day)
	mentions(t, w.backups(4, time.Hour).Warnings, "if the clock is right")
	w.holds("a", 7, 7)

	w.pass(-365 * day)
	r, err := w.Restore(t.Context(), RestoreOptions{Output: w.path("out")})
	rig.Must(t, err)
	mentions(t, r.ID, string(right))
	mentions(t, r.Warnings, "dated in the future")

	w.pass(365 * day)
	_, err = w.Prune(t.Context(), false)
	rig.Must(t, err)
	w.holds("a", 4, 1)
}

func TestAPinAnywhereHoldsEverywhere(t *testing.T) {
	w := newWorld(t, twoTargets)
	id := w.backups(2, time.Hour).ID
	pin, err := catalog.Encode(catalog.Pin{Until: w.now().Add(8 * day)})
	rig.Must(t, err)
	rig.WriteFile(t, w.file("b", "hourly", id, ".pin"), pin)
	rig.WriteFile(t, w.file("local", "hourly", id, ".pin"), []byte(`{"until": "2031-03-05T00:00:00Z"}`))
	rig.Must(t, os.RemoveAll(w.path("a")))
	w.backups(7, day)
	for _, place := range []string{"local", "a", "b"} {
		if !exists(w.file(place, "hourly", id, ".rdb")) || string(rig.ReadFile(t, w.file(place, "hourly", id, ".pin"))) != string(pin) {
			t.Errorf("%s lacks the pinned backup or its pin", place)
		}
	}
	w.backups(2, day)
	if files, _ := filepath.Glob(w.file("*", "*", id, "*")); len(files) > 0 {
		t.Errorf("left after the pin's end: %v", files)
	}
}

func TestPlaceThatFailsToTakeTheBackupIsNotPruned(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits ten seconds for a lock")
	}
	w := newWorld(t, "keep-min: 1\ntargets: [{url: 'file://$DIR/a', keep-daily: 5d}]")
	w.backups(1, 0)
	w.backups(1, time.Hour)
	// Listing works, and writing does not.
	r := w.openAll()
	defer r.Close()
	unlock, err := r.LockForSending(t.Context(), r.Places()[1])
	rig.Must(t, err)
	defer unlock()
	w.pass(3 * day)
	_, err = w.Backup(t.Context(), BackupOptions{})
	mentions(t, err, "still sending")
	w.holds("a", 2, 1)
}

func TestFullTargetDropsOnlyExpiredBackups(t *testing.T) {
	small := rig.SmallDisk(t, 1<<20)
	w := newWorld(t, "keep-min: 1\nkeep-daily: 5d\ntargets: [{url: 'file://$DIR/a', tiers: hourly}]")
	rig.Must(t, os.Symlink(small, w.path("a")))
	w.backups(3, time.Hour)
	rig.FillDisk(t, small, 0)
	_, err := w.Backup(t.Context(), BackupOptions{})
	mentions(t, err, "no space")
	w.holds("a", 3, 0)

	mentions(t, w.backups(1, 3*day).Warnings, "is full")
	w.holds("a", 1, 0)
}

func TestFullLocalStoreDropsOnlyWhatEveryTargetHas(t *testing.T) {
	small := rig.SmallDisk(t, 1<<20)
	w := newWorld(t, twoTargets+"store-reserve: 100KiB\nkeep-min: 2")
	rig.Must(t, os.Symlink(small, w.path("local")))
	pinned := w.backups(1, 0).ID
	_, err := w.Pin(t.Context(), pinned, &catalog.Pin{})
	rig.Must(t, err)
	spare := w.backups(1, time.Hour).ID
	w.backups(2, time.Hour)
	rig.FillDisk(t, small, 100<<10)

	up := w.down("b")
	_, err = w.Backup(t.Context(), BackupOptions{})
	mentions(t, err, "store-reserve")
	w.holds("local", 4, 1)

	up()
	mentions(t, w.backups(1, time.Hour).Warnings, "dropped "+string(spare))
	w.holds("local", 4, 1)
	w.holds("b", 5, 1)
}
