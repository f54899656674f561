package alert

import (
	"context"
	"errors"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"redoubt/internal/rig"
)

func TestStartReminderAndEnd(t *testing.T) {
	h := newHook(t)
	w := newFixture(t, h.receiver())
	w.remind = 4 * time.Hour
	w.reportAfter(t, 0, broken)
	h.expect(t, "firing east")
	wantText(t, string(rig.ReadFile(t, w.file)), `"version": 1`)
	w.reportAfter(t, 3*time.Hour,
		Finding{Kind: ShipFailed, Place: "east", Problem: "other words"}, Finding{Kind: ShipFailed, Place: "west", Problem: "down"}, Finding{Kind: Stale, Place: "east"})
	h.expect(t, "firing west")
	w.reportAfter(t, time.Hour)
	h.expect(t, "firing east")
	equal(t, w.notifier().Open(), []Event{
		{ShipFailed, Firing, "cache", "east", "other words", w.now, epoch, hostname()},
		{ShipFailed, Firing, "cache", "west", "down", w.now, epoch.Add(3 * time.Hour), hostname()},
	})
	w.reportAfter(t, time.Hour, fixed)
	h.expect(t, "resolved east")
	w.reportAfter(t, time.Hour, fixed)
	h.expect(t)
	w.reportAfter(t, 0, broken)
	h.expect(t, "firing east")
	w.remind = 0
	w.reportAfter(t, 1000*time.Hour, broken)
	h.expect(t)
}

func TestNothingOnDiskUntilSomethingFires(t *testing.T) {
	w := newFixture(t)
	w.reportAfter(t, 0, fixed)
	equal(t, len(w.notifier().Open()), 0)
	if _, err := os.Stat(filepath.Dir(w.file)); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("the state's directory: %v", err)
	}
	w.reportAfter(t, 0, broken)
	equal(t, len(w.notifier().Open()), 1)
	h := newHook(t)
	w.receivers = []Receiver{h.receiver()}
	w.reportAfter(t, 0)
	h.expect(t, "firing east")
}

func TestReceiverThatWasDownCatchesUp(t *testing.T) {
	up, down := newHook(t), newHook(t)
	w := newFixture(t, up.receiver(), down.receiver())
	for _, step := range []struct {
		finding Finding
		want    string
	}{{broken, "firing east"}, {fixed, "resolved east"}} {
		down.status.Store(http.StatusBadGateway)
		w.reportAfter(t, time.Hour, step.finding)
		up.expect(t, step.want)
		wantText(t, w.log.text(), "not delivered", "502")
		down.status.Store(0)
		w.reportAfter(t, 24*time.Hour)
		up.expect(t)
		down.expect(t, step.want)
	}
	equal(t, len(decode[stateFile](t, string(rig.ReadFile(t, w.file))).Alerts), 0)
}

func TestUndeliveredResolution(t *testing.T) {
	h := newHook(t)
	w := newFixture(t, h.receiver())
	missEnd := func() {
		h.status.Store(http.StatusNotFound)
		w.reportAfter(t, time.Hour, fixed)
		equal(t, len(w.notifier().Open()), 0)
		h.status.Store(0)
	}
	w.reportAfter(t, 0, broken)
	missEnd()
	w.reportAfter(t, time.Hour, broken) // The problem returns before the resolution is delivered.
	h.expect(t, "firing east", "firing east")
	missEnd()
	w.reportAfter(t, 48*time.Hour) // The resolution is too old to send.
	h.expect(t)
}

func TestRunWithoutReceiversLeavesTheResolutionForOthers(t *testing.T) {
	h := newHook(t)
	w := newFixture(t, h.receiver())
	w.reportAfter(t, 0, broken)
	bare := w.notifier()
	bare.Receivers = nil
	bare.Report(t.Context(), fixed)
	w.reportAfter(t, time.Minute)
	h.expect(t, "firing east", "resolved east")
}

func TestNamesShareAFile(t *testing.T) {
	h := newHook(t)
	w := newFixture(t, h.receiver())
	w.reportAfter(t, 0, broken)
	other := w.notifier()
	other.Name = "sessions"
	other.Report(t.Context(), fixed)
	equal(t, []int{len(other.Open()), len(w.notifier().Open())}, []int{0, 1})
	h.expect(t, "firing east")
}

func TestLateFindingDoesNotEndANewerAlert(t *testing.T) {
	h := newHook(t)
	w := newFixture(t, h.receiver())
	w.reportAfter(t, 0, broken)
	again := broken
	again.CheckedAt = epoch.Add(time.Minute)
	w.reportAfter(t, time.Minute, again)
	late := fixed
	late.CheckedAt = epoch.Add(time.Second)
	w.reportAfter(t, time.Minute, late)
	h.expect(t, "firing east")
	late.CheckedAt = epoch.Add(2 * time.Minute)
	w.reportAfter(t, time.Minute, late)
	h.expect(t, "resolved east")
}

func TestClockJumpsBack(t *testing.T) {
	h := newHook(t)
	w := newFixture(t, h.receiver())
	w.remind = time.Hour
	w.reportAfter(t, 0, broken)
	w.reportAfter(t, -365*24*time.Hour)
	h.expect(t, "firing east")
	w.reportAfter(t, time.Hour)
	h.expect(t, "firing east")
}

func TestFirstFormatStillOpens(t *testing.T) {
	h := newHook(t)
	w := newFixture(t, h.receiver())
	rig.WriteFile(t, w.file, []byte(`{"version":1,"alerts":[{"name":"cache","kind":"stale","place":"east",
		"message":"old","since":"2030-01-02T03:04:05Z","told":{"00":"2030-01-02T03:04:05Z"}}]}`))
	equal(t, w.notifier().Open(), []Event{{Stale, Firing, "cache", "east", "old", epoch, epoch, hostname()}})
}

func TestCorruptState(t *testing.T) {
	h := newHook(t)
	w := newFixture(t, h.receiver())
	for _, content := range []string{"", "null", `{"version":1,"alerts":[{"na`, "\x00\xff"} {
		rig.WriteFile(t, w.file, []byte(content))
		w.reportAfter(t, 0, broken)
		w.reportAfter(t, 0, broken)
		h.expect(t, "firing east")
		wantText(t, w.log.text(), "unreadable")
	}
}

func TestUnwritableState(t *testing.T) {
	h := newHook(t)
	w := newFixture(t, h.receiver())
	obstacle := rig.WriteFile(t, filepath.Dir(w.file), nil)
	w.memory = &Memory{}
	w.reportAfter(t, 0, broken)
	w.reportAfter(t, time.Hour, broken)
	h.expect(t, "firing east")
	equal(t, len(w.notifier().Open()), 1)
	wantText(t, w.log.text(), "cannot be saved")

	rig.Must(t, os.Remove(obstacle))
	memory := w.memory
	w.memory = nil
	w.reportAfter(t, 0, Finding{Kind: Stale, Place: "west", Problem: "old"}) // Another process writes the file first.
	w.memory = memory
	w.reportAfter(t, 0)
	w.memory = nil
	w.reportAfter(t, 0, fixed)
	h.expect(t, "firing west", "resolved east")
	equal(t, len(w.notifier().Open()), 1)
}

func TestOutdatedUnwritableStateSilencesNothing(t *testing.T) {
	h := newHook(t)
	w := newFixture(t, h.receiver())
	w.reportAfter(t, 0, broken)
	// The name is too long for a temporary file beside it, so even root cannot replace the file.
	frozen := filepath.Join(filepath.Dir(w.file), strings.Repeat("x", 253))
	rig.Must(t, os.Rename(w.file, frozen))
	w.file = frozen
	w.reportAfter(t, time.Hour, fixed)
	w.reportAfter(t, time.Hour, broken)
	h.expect(t, "firing east", "resolved east", "firing east")

	w.memory = &Memory{}
	w.reportAfter(t, time.Hour, fixed)
	w.reportAfter(t, time.Hour, fixed)
	h.expect(t, "resolved east")
}

func TestConcurrentReportsSendOnce(t *testing.T) {
	h := newHook(t)
	w := newFixture(t, h.receiver(), h.receiver())
	w.timeout = time.Minute
	shared := w.notifier()
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() { shared.Report(t.Context(), broken) })
		wg.Go(func() { w.notifier().Report(t.Context(), broken) })
	}
	wg.Wait()
	h.expect(t, "firing east")
}

func TestHangingReceiverDelaysNoOther(t *testing.T) {
	release := make(chan struct{})
	good := newHook(t)
	slow := &hook{}
	slow.url = serve(t, func(w http.ResponseWriter, r *http.Request) {
		slow.ServeHTTP(w, r)
		select {
		case <-release:
		case <-t.Context().Done():
		}
	})
	w := newFixture(t, slow.receiver(), good.receiver())
	w.timeout = time.Hour
	w.memory = &Memory{}
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	var wg sync.WaitGroup
	wg.Go(func() { w.notifier().Report(cancelled, broken) })
	rig.WaitFor(t, "the alert", func() bool { return good.count() == 1 && slow.count() == 1 })
	equal(t, len(w.notifier().Open()), 1)
	wg.Go(func() { w.notifier().Report(cancelled, fixed) })
	rig.WaitFor(t, "the resolution", func() bool { return good.count() == 2 })
	close(release)
	wg.Wait()
	good.expect(t, "firing east", "resolved east")
	slow.expect(t, "firing east", "resolved east")
}

func TestDeliveryIsBounded(t *testing.T) {
	url := serve(t, func(http.ResponseWriter, *http.Request) { <-t.Context().Done() })
	w := newFixture(t, Receiver{Type: Slack, URL: url + "/" + token})
	w.timeout = 100 * time.Millisecond
	w.reportAfter(t, 0, broken)
	wantText(t, w.log.text(), "no answer in time")
}

func TestRefusedMessageHoldsUpNoOther(t *testing.T) {
	out := filepath.Join(t.TempDir(), "out")
	w := newFixture(t, Receiver{Type: Command, Command: `[ $REDOUBT_EVENT_PLACE = west ] && echo sent >>` + out})
	w.reportAfter(t, 0, broken, Finding{Kind: ShipFailed, Place: "west", Problem: "down"})
	equal(t, string(rig.ReadFile(t, out)), "sent\n")
}
