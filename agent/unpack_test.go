package agent

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"redoubt/internal/rig"
	"redoubt/internal/watch/alert"
)

// spoilNewest changes the newest local backup once it has been stored and hashed.
func (w *world) spoilNewest(error) {
	files, _ := filepath.Glob(w.path("local", "redis", "hourly", "redis-*.rdb"))
	path := slices.Max(files)
	data := rig.ReadFile(w.t, path)
	data[len(data)/2] ^= 1
	rig.Must(w.t, os.Remove(path))
	rig.WriteFile(w.t, path, data)
}

func TestOneBackupADayIsUnpacked(t *testing.T) {
	w := newWorld(t, "keep-hourly: 0\nkeep-daily: 0\nkeep-min: 1")
	backUp := func(after time.Duration, onCaptured func(error)) (*BackupResult, error) {
		w.pass(after)
		return w.Backup(t.Context(), BackupOptions{unpackDaily: true, onCaptured: onCaptured})
	}
	_, err := backUp(0, nil)
	rig.Must(t, err)
	first := w.now()
	good, err := backUp(time.Hour, nil)
	rig.Must(t, err)
	if checked := w.work.ReadState().Unpack.LastSuccess; !checked.Equal(first) {
		t.Errorf("the last check was at %v, want %v", checked, first)
	}

	for _, after := range []time.Duration{23 * time.Hour, time.Hour} {
		_, err = backUp(after, w.spoilNewest)
		mentions(t, err, "does not unpack")
		same(t, "alerts", w.firing(alert.Unreadable), []string{"@"})
		if !exists(w.file("local", "hourly", good.ID, ".rdb")) {
			t.Error("the last good backup was pruned")
		}
	}
	_, err = w.Status(t.Context())
	mentions(t, err, "unreadable is open")

	_, err = backUp(time.Hour, nil)
	rig.Must(t, err)
	same(t, "alerts after a good backup", w.firing(alert.Unreadable), nil)
}

func TestAFullTargetKeepsItsBackupsWhileNewOnesDoNotUnpack(t *testing.T) {
	far := rig.SmallDisk(t, 1<<20)
	w := newWorld(t, "keep-hourly: 0\nkeep-daily: 0\nkeep-min: 1\ntargets: [{name: far, url: 'file://"+far+"'}]")
	good := w.backups(1, 0)
	w.pass(time.Hour)
	_, err := w.Backup(t.Context(), BackupOptions{unpackDaily: true, onCaptured: w.spoilNewest})
	mentions(t, err, "does not unpack")

	rig.FillDisk(t, far, 0)
	w.pass(time.Hour)
	_, err = w.Backup(t.Context(), BackupOptions{onCaptured: w.spoilNewest})
	mentions(t, err, "no space left")
	if !exists(filepath.Join(far, "redis", "hourly", "redis-"+string(good.ID)+".rdb")) {
		t.Error("the last backup that unpacks was removed to make room")
	}
}
