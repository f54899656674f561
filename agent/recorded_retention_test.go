package agent

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/rig"
)

const (
	farTarget = "target: file://$DIR/far\n"
	// step is the pause between backups that keeps a long history small.
	step = 20 * day
)

// replaceMachine goes on with an empty local store and other settings.
func (w *world) replaceMachine(settings string) {
	rig.Must(w.t, os.RemoveAll(w.path("local")))
	w.configure(settings)
}

// setRecords replaces the retention in every manifest. A nil value is what older versions wrote.
func (w *world) setRecords(value any) {
	files, _ := filepath.Glob(w.path("*", "redis", "*", "*.json"))
	for _, file := range files {
		var fields map[string]any
		rig.Must(w.t, json.Unmarshal(rig.ReadFile(w.t, file), &fields))
		fields["retention"] = value
		if value == nil {
			delete(fields, "retention")
		}
		raw, err := json.Marshal(fields)
		rig.Must(w.t, err)
		rig.WriteFile(w.t, file, raw)
	}
}

func (w *world) pruneByHand() {
	w.t.Helper()
	_, err := w.Prune(w.t.Context(), false)
	rig.Must(w.t, err)
}

func (w *world) wantBackup(place string, id catalog.ID, want bool) {
	w.t.Helper()
	files, _ := filepath.Glob(w.file(place, "*", id, ".rdb"))
	if has := len(files) > 0; has != want {
		w.t.Fatalf("%s has %s: %v, want %v", place, id, has, want)
	}
}

func warnsOfRetention(result *BackupResult) bool {
	return strings.Contains(strings.Join(result.Warnings, ""), "retention")
}

func TestNewMachineFollowsEachRecordedSetting(t *testing.T) {
	for name, c := range map[string]struct{ before, warning string }{
		"hourly":     {farTarget + "keep-hourly: 365d", "keep-hourly: 365d"},
		"daily":      {farTarget + "keep-daily: 365d", "keep-daily: 365d"},
		"keep-min":   {farTarget + "keep-min: 20", "keep-min: 20"},
		"override":   {"targets: [{name: old, url: 'file://$DIR/far', keep-daily: 365d}]", "keep-daily: 365d"},
		"no pruning": {"targets: [{url: 'file://$DIR/far', prune: false}]", "prune: false"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, c.before)
			first := w.backups(1, 0).ID
			w.backups(4, step)
			w.replaceMachine(farTarget)
			w.pruneByHand()
			mentions(t, w.backups(4, step).Warnings, c.warning)
			w.wantBackup("far", first, true)
		})
	}
}

func TestRecordOutlivesTheBackupsThatMadeIt(t *testing.T) {
	w := newWorld(t, farTarget+"keep-daily: 110d")
	w.backups(2, step)
	for range 8 {
		w.replaceMachine(farTarget)
		w.backups(1, step)
	}
	// Six backups are within the window, and one more records it.
	w.holds("far", 3, 7)

	w.configure(farTarget + "keep-daily: 60d")
	w.backups(1, step)
	w.holds("far", 3, 4)
	w.replaceMachine(farTarget)
	if result := w.backups(1, step); warnsOfRetention(result) {
		t.Errorf("the shorter retention was not recorded: %v", result.Warnings)
	}
	w.holds("far", 3, 4)
}

func TestRecordHoldsForATargetThatMovedAndWasDown(t *testing.T) {
	w := newWorld(t, "targets: [{url: 'file://$DIR/far', keep-daily: 365d}, {url: 'file://$DIR/near', keep-daily: 5d}]")
	first := w.backups(1, 0).ID
	w.backups(4, step)
	rig.Must(t, os.Rename(w.path("far"), w.path("moved")))
	w.replaceMachine("targets: [{url: 'file://$DIR/moved'}, {url: 'file://$DIR/near', keep-daily: 5d}]")
	up := w.down("moved")
	w.pass(day)
	_, err := w.Backup(t.Context(), BackupOptions{})
	mentions(t, err, "not every target")
	up()
	w.backups(2, day)
	w.wantBackup("moved", first, true)
}

func TestTargetDoesNotInheritFromAnotherInUse(t *testing.T) {
	const hoard = "targets:\n- {url: 'file://$DIR/hoard', prune: false}\n"
	w := newWorld(t, hoard)
	w.backups(2, step)
	w.configure(hoard + "- {url: 'file://$DIR/added'}")
	w.backups(5, step)
	w.holds("added", 3, 4)
}

func TestBackupsThatARecordedTierWouldTakeStay(t *testing.T) {
	w := newWorld(t, farTarget+"keep-monthly: 12mo")
	w.backups(1, 0)
	w.replaceMachine(farTarget)
	firstInApril := w.backups(1, 30*day).ID
	secondInApril := w.backups(1, day).ID
	mentions(t, w.backups(4, step).Warnings, "keep-monthly: 372d")
	w.wantBackup("far", firstInApril, true)
	w.wantBackup("far", secondInApril, false)
}

func TestFullTargetKeepsWhatTheRecordKeeps(t *testing.T) {
	small := rig.SmallDisk(t, 1<<20)
	w := newWorld(t, farTarget+"keep-daily: 365d")
	rig.Must(t, os.Symlink(small, w.path("far")))
	first := w.backups(1, 0).ID
	w.backups(4, step)
	w.replaceMachine(farTarget)
	rig.FillDisk(t, small, 0)
	_, err := w.Backup(t.Context(), BackupOptions{})
	mentions(t, err, "no space")
	w.wantBackup("far", first, true)
}

func TestUnrecordedHistoryStaysIfItShowsALongerRetention(t *testing.T) {
	rig.Slow(t)
	for name, c := range map[string]struct {
		backups int
		pause   time.Duration
	}{
		"longer than the default": {backups: 4, pause: time.Hour},
		"expired during a pause":  {backups: 3, pause: 30 * day},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, farTarget+"keep-daily: 365d")
			w.backups(1, 0)
			second := w.backups(1, step).ID
			w.backups(c.backups-1, step)
			w.setRecords(nil)
			w.replaceMachine(farTarget)
			own := w.backups(1, c.pause+day).ID
			mentions(t, w.backups(5, step).Warnings, "Set keep-daily")
			w.pruneByHand()
			w.wantBackup("far", second, true)
			w.wantBackup("far", own, false)

			w.configure(farTarget + "keep-daily: 60d\nkeep-hourly: 48h")
			w.pruneByHand()
			w.holds("far", 3, 4)
		})
	}
}

func TestUnrecordedDefaultsArePrunedAfterAnUpgrade(t *testing.T) {
	rig.Slow(t)
	for _, newPod := range []bool{false, true} {
		t.Run(fmt.Sprint("new pod: ", newPod), func(t *testing.T) {
			w := newWorld(t, farTarget)
			w.backups(6, step)
			w.setRecords(nil)
			if newPod {
				w.replaceMachine(farTarget)
			}
			first := w.backups(1, day)
			if warnsOfRetention(first) != newPod {
				t.Errorf("the first backup warned: %v", first.Warnings)
			}
			if later := w.backups(4, step); warnsOfRetention(later) {
				t.Errorf("a later backup warned: %v", later.Warnings)
			}
			w.holds("far", 3, 4)
		})
	}
}

func TestBadRecordRemovesNothingAndRestores(t *testing.T) {
	entry := func(days any) any {
		return []any{map[string]any{"place": "\x1b[2J", "given": map[string]any{"keep-daily": days, "\x1b[2J": 1}}}
	}
	for name, record := range map[string]any{"text": "x", "word": entry("x"), "negative": entry(-5), "huge": entry(1 << 62)} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, farTarget+"keep-daily: 365d")
			first := w.backups(1, 0).ID
			w.backups(4, step)
			w.setRecords(record)
			w.replaceMachine(farTarget)
			if warnings := strings.Join(w.backups(1, day).Warnings, ""); strings.Contains(warnings, "\x1b") {
				t.Errorf("a manifest's text is in %q", warnings)
			}
			_, err := w.Restore(t.Context(), RestoreOptions{ID: first, Output: w.path("out")})
			rig.Must(t, err)
		})
	}
}
