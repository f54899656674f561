package backup

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"redoubt/internal/job"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/watch/alert"
)

func idAt(hour int) catalog.ID { return catalog.ID(fmt.Sprintf("20310303T%02d0000Z-3f9a", hour)) }

// expectFinding takes an empty cause for a finding that ends the alert.
func expectFinding(t *testing.T, report job.Report, kind alert.Kind, cause string) {
	t.Helper()
	if len(report.Findings) != 1 || report.Findings[0].Kind != kind {
		t.Fatalf("got %+v, want one finding of the kind %s", report.Findings, kind)
	}
	wantProblem := cause != ""
	problem := report.Findings[0].Problem
	if (problem != "") != wantProblem || !strings.Contains(problem, cause) {
		t.Errorf("the problem is %q, want %q", problem, cause)
	}
	if warned := len(report.Warnings) > 0; warned != wantProblem {
		t.Errorf("the warnings are %q", report.Warnings)
	}
}

func TestCheckAge(t *testing.T) {
	id := idAt(9)
	for name, c := range map[string]struct {
		age    time.Duration
		cutOff bool
		cause  string
	}{
		"at the limit":      {age: time.Hour},
		"beyond the limit":  {age: 2 * time.Hour, cause: "2h old"},
		"a cut-off replica": {cutOff: true, cause: "lost its primary"},
	} {
		t.Run(name, func(t *testing.T) {
			m := &catalog.Manifest{ID: id, DataTime: id.Time().Add(-c.age), Server: catalog.Server{CutOff: c.cutOff}}
			expectFinding(t, CheckAge(m, time.Hour, false), alert.Stale, c.cause)

			backdated := CheckAge(m, time.Hour, true)
			warned := len(backdated.Warnings) > 0
			if len(backdated.Findings) > 0 || warned != (c.cause != "") {
				t.Errorf("a backdated dump gave %+v", backdated)
			}
		})
	}
}

// backupsWith makes one backup an hour from midnight, and returns the last beside the timeline.
func backupsWith(keys ...int64) (*history.Timeline, *catalog.Manifest) {
	past := &history.Timeline{Pins: history.Pins{}, Manifests: map[catalog.ID]*catalog.Manifest{}}
	for hour, count := range keys {
		id := idAt(hour)
		past.Backups = append([]catalog.ID{id}, past.Backups...)
		past.Manifests[id] = &catalog.Manifest{ID: id, Keys: &count}
	}
	return past, past.Manifests[past.Backups[0]]
}

var halfMayGo = LossOptions{ShrinkLimit: 0.5, PinUntil: idAt(23).Time()}

func TestKeyCountsThatAreNoCollapse(t *testing.T) {
	for _, keys := range [][]int64{{0}, {0, 0}, {100, 50}, {100, 300}} {
		past, m := backupsWith(keys...)
		wanted, report := CheckKeyCount(past, m, halfMayGo)
		expectFinding(t, report, alert.Shrunk, "")
		if len(wanted) > 0 {
			t.Errorf("%v keys want the pins %v", keys, wanted)
		}
	}
}

func TestACollapsePinsTheLastFullBackup(t *testing.T) {
	past, m := backupsWith(100, 100, 49)
	wanted, report := CheckKeyCount(past, m, halfMayGo)
	expectFinding(t, report, alert.Shrunk, "49 keys, against 100 in "+string(idAt(1)))
	pin := wanted[idAt(1)]
	lastsLongEnough := pin.Holds(halfMayGo.PinUntil.Add(-time.Second))
	if len(wanted) != 1 || !pin.LastFull || !lastsLongEnough {
		t.Errorf("it wants the pins %#v", wanted)
	}
}

func TestACollapseLastsUntilTheKeysComeBack(t *testing.T) {
	for keys, cause := range map[int64]string{0: "against 100", 90: ""} {
		past, m := backupsWith(100, 0, keys)
		past.Pins[idAt(0)] = catalog.Pin{LastFull: true, Until: idAt(22).Time()}
		_, report := CheckKeyCount(past, m, halfMayGo)
		expectFinding(t, report, alert.Shrunk, cause)
	}
}

func TestACollapseOutlastsAShortManualPin(t *testing.T) {
	past, m := backupsWith(100, 0)
	past.Pins[idAt(0)] = catalog.Pin{Until: idAt(2).Time()}
	wanted, _ := CheckKeyCount(past, m, halfMayGo)
	if pin := wanted[idAt(0)]; !pin.LastFull || !pin.Holds(idAt(22).Time()) {
		t.Errorf("it wants the pins %#v", wanted)
	}
}

func TestACollapsePointsToTheJournalIfThereIsOne(t *testing.T) {
	past, m := backupsWith(100, 0)
	options := halfMayGo
	options.Following = true
	_, report := CheckKeyCount(past, m, options)
	expectFinding(t, report, alert.Shrunk, "--before-flush")
}
