package workdir

import (
	"encoding/json"
	"errors"
	"os"
	"sync"
	"testing"
	"time"

	"redoubt/internal/rig"
)

func countFailure(s *State) { s.Backup.Failures++ }

func failuresOnDisk(t *testing.T, d *Dir) int {
	t.Helper()
	var saved struct{ Backup struct{ Failures int } }
	rig.Must(t, json.Unmarshal(rig.ReadFile(t, d.Path("state.json")), &saved))
	return saved.Backup.Failures
}

func TestStateStaysInMemoryUntilThereIsADirectory(t *testing.T) {
	d := newDir(t)
	d.UpdateState(countFailure)
	if exists(d.Store()) {
		t.Fatal("updating the state made the store")
	}
	state := d.WithReserve(1).ReadState()
	if state.Backup.Failures != 1 || !state.Since.Equal(now) {
		t.Errorf("memory holds %+v", state)
	}
	rig.Must(t, os.MkdirAll(d.Path(), 0o700))
	d.UpdateState(countFailure)
	if got := failuresOnDisk(t, d); got != 2 {
		t.Errorf("the file counts %d failures, want 2", got)
	}
}

func TestProcessesLoseNoneOfEachOthersUpdates(t *testing.T) {
	d := newDir(t)
	rig.Must(t, os.MkdirAll(d.Path(), 0o700))
	d.UpdateState(countFailure)
	var updating sync.WaitGroup
	for range 3 {
		updating.Go(func() { inAnotherProcess(d).UpdateState(countFailure) })
	}
	updating.Wait()
	d.UpdateState(countFailure)
	if got := failuresOnDisk(t, d); got != 5 {
		t.Errorf("the file counts %d failures, want 5", got)
	}
}

func TestADamagedStateIsAFreshStart(t *testing.T) {
	d := newDir(t)
	rig.WriteFile(t, d.Path("state.json"), []byte(`{"backup": {"failures": 7`))
	d.UpdateState(countFailure)
	if got := failuresOnDisk(t, d); got != 1 {
		t.Errorf("the file counts %d failures, want 1", got)
	}
}

func TestAFailedRunKeepsTheLastSuccess(t *testing.T) {
	var runs Runs
	later := now.Add(time.Hour)
	Run{Ended: now, Took: time.Second}.AddTo(&runs)
	Run{Ended: later, Took: 2 * time.Second, Err: errors.New("no space")}.AddTo(&runs)
	if want := (Runs{Last: later, LastSuccess: now, Seconds: 2, Failed: true, Failures: 1}); runs != want {
		t.Errorf("got %+v, want %+v", runs, want)
	}
}

func TestAnUnreachablePlaceKeepsItsFigures(t *testing.T) {
	var state State
	state.SetStatus(PlaceStatus{Place: "far", OK: true, Reachable: true, Backups: 3, DataTime: now})
	state.SetStatus(PlaceStatus{Place: "far", Problem: "refused"})
	want := PlaceStatus{Place: "far", Problem: "refused", Backups: 3, DataTime: now}
	if got := state.Place("far").Status; got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
