package agent

import (
	"testing"
	"time"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/rig"
	"redoubt/internal/watch/alert"
)

// backupOf makes a backup of so many keys, an hour after the last.
func (w *world) backupOf(keys int) catalog.ID {
	w.pass(time.Hour)
	w.dump(keys)
	return w.backups(1, 0).ID
}

func TestLastFullBackupOutlastsAShortRetention(t *testing.T) {
	w := newWorld(t, "rdb: $DIR/dump.rdb\nkeep-hourly: 0\nkeep-daily: 0")
	full := w.backupOf(100)
	for range 4 {
		w.pass(2 * day)
		w.backupOf(0)
	}
	if !exists(w.file("local", "hourly", full, ".rdb")) {
		t.Error("the last full backup was pruned")
	}
	same(t, "alerts", w.firing(alert.Shrunk), []string{"@"})
}

func TestManualPinDoesNotEndTheShrunkAlert(t *testing.T) {
	w := newWorld(t, twoTargets+"rdb: $DIR/dump.rdb")
	full := w.backupOf(100)
	_, err := w.Pin(t.Context(), full, &catalog.Pin{Reason: "before the migration"})
	rig.Must(t, err)
	for range 3 {
		w.backupOf(0)
		same(t, "alerts", w.firing(alert.Shrunk), []string{"@"})
	}
	for _, place := range []string{"local", "a", "b"} {
		pin := catalog.ParsePin(rig.ReadFile(t, w.file(place, "hourly", full, ".pin")))
		if pin.Reason != "before the migration" || !pin.Until.IsZero() || !pin.LastFull {
			t.Errorf("the pin in %s is %+v", place, pin)
		}
	}
}

func TestFilingAnOldDumpDoesNotEndTheShrunkAlert(t *testing.T) {
	w := newWorld(t, "rdb: $DIR/dump.rdb")
	w.backupOf(100)
	w.backupOf(0)
	w.dump(100)
	_, err := w.Backup(t.Context(), BackupOptions{Time: w.now().Add(-10 * day)})
	rig.Must(t, err)
	same(t, "alerts", w.firing(alert.Shrunk), []string{"@"})
}

func TestLossIsFoundThoughItsBackupWasKilled(t *testing.T) {
	w := newWorld(t, "rdb: $DIR/dump.rdb")
	full := w.backupOf(100)
	w.pass(time.Hour)
	w.dump(0)
	r := w.openAll()
	defer r.Close()
	fresh, err := w.capture(t.Context(), r, BackupOptions{}, w.newReporter())
	rig.Must(t, err)
	fresh.Close()

	w.backupOf(0)
	same(t, "alerts", w.firing(alert.Shrunk), []string{"@"})
	if !exists(w.file("local", "hourly", full, ".pin")) {
		t.Error("the last full backup is not pinned")
	}
}
