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
	w := newWorld(t, h.receiver())
	w.remind = 4 * time.Hour
	w.after(t, 0, broken)
	h.expect(t, "firing east")
	says(t, string(rig.ReadFile(t, w.file)), `"version": 1`)
	w.after(t, 3*time.Hour, Finding{ShipFailed, "east", "other words"}, Finding{ShipFailed, "west", "down"}, Finding{Kind: Stale, Place: "east"})
	h.expect(t, "firing west")
	w.after(t, time.Hour)
	h.expect(t, "firing east")
	equal(t, w.notifier().Open(), []Event{
		{ShipFailed, Firing, "cache", "east", "other words", w.now, epoch, hostname()},
		{ShipFailed, Firing, "cache", "west", "down", w.now, epoch.Add(3 * time.Hour), hostname()},
	})
	w.after(t, time.Hour, mended)
	h.expect(t, "resolved east")
	w.after(t, time.Hour, mended)
	h.expect(t)
	w.after(t, 0, broken)
	h.expect(t, "firing east")
	w.remind = 0
	w.after(t, 1000*time.Hour, broken)
	h.expect(t)
}

func TestNothingOnDiskUntilSomethingFires(t *testing.T) {
	w := newWorld(t)
	w.after(t, 0, mended)
	equal(t, len(w.notifier().Open()), 0)
	if _, err := os.Stat(filepath.Dir(w.file)); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("the state's directory: %v", err)
	}
	w.after(t, 0, broken)
	equal(t, len(w.notifier().Open()), 1)
	h := newHook(t)
	w.receivers = []Receiver{h.receiver()}
	w.after(t, 0)
	h.expect(t, "firing east")
}

func TestReceiverThatWasDownCatchesUp(t *testing.T) {
	up, down := newHook(t), newHook(t)
	w := newWorld(t, up.receiver(), down.receiver())
	for _, step := range []struct {
		finding Finding
		want    string
	}{{broken, "firing east"}, {mended, "resolved east"}} {
		down.status.Store(http.StatusBadGateway)
		w.after(t, time.Hour, step.finding)
		up.expect(t, step.want)
		says(t, w.log.text(), "not delivered", "502")
		down.status.Store(0)
		w.after(t, 24*time.Hour)
		up.expect(t)
		down.expect(t, step.want)
	}
	equal(t, len(decode[stateFile](t, string(rig.ReadFile(t, w.file))).Alerts), 0)
}

func TestUndeliveredResolution(t *testing.T) {
	h := newHook(t)
	w := newWorld(t, h.receiver())
	missEnd := func() {
		h.status.Store(http.StatusNotFound)
		w.after(t, time.Hour, mended)
		equal(t, len(w.notifier().Open()), 0)
		h.status.Store(0)
	}
	w.after(t, 0, broken)
	missEnd()
	w.after(t, time.Hour, broken) // overtaken by a relapse
	h.expect(t, "firing east", "firing east")
	missEnd()
	w.after(t, 48*time.Hour) // given up
	h.expect(t)
}

func TestRunWithoutReceiversLeavesTheResolutionForOthers(t *testing.T) {
	h := newHook(t)
	w := newWorld(t, h.receiver())
	w.after(t, 0, broken)
	bare := w.notifier()
	bare.Receivers = nil
	bare.Report(t.Context(), mended)
	w.after(t, time.Minute)
	h.expect(t, "firing east", "resolved east")
}

func TestNamesShareAFile(t *testing.T) {
	h := newHook(t)
	w := newWorld(t, h.receiver())
	w.after(t, 0, broken)
	other := w.notifier()
	other.Name = "sessions"
	other.Report(t.Context(), mended)
	equal(t, []int{len(other.Open()), len(w.notifier().Open())}, []int{0, 1})
	h.expect(t, "firing east")
}

func TestClockJumpsBack(t *testing.T) {
	h := newHook(t)
	w := newWorld(t, h.receiver())
	w.remind = time.Hour
	w.after(t, 0, broken)
	w.after(t, -365*24*time.Hour)
	h.expect(t, "firing east")
	w.after(t, time.Hour)
	h.expect(t, "firing east")
}

func TestFirstFormatStillOpens(t *testing.T) {
	h := newHook(t)
	w := newWorld(t, h.receiver())
	rig.WriteFile(t, w.file, []byte(`{"version":1,"alerts":[{"name":"cache","kind":"stale","place":"east",
		"message":"old","since":"2030-01-02T03:04:05Z","told":{"00":"2030-01-02T03:04:05Z"}}]}`))
	equal(t, w.notifier().Open(), []Event{{Stale, Firing, "cache", "east", "old", epoch, epoch, hostname()}})
}

func TestCorruptState(t *testing.T) {
	h := newHook(t)
	w := newWorld(t, h.receiver())
	for _, content := range []string{"", "null", `{"version":1,"alerts":[{"na`, "\x00\xff"} {
		rig.WriteFile(t, w.file, []byte(content))
		w.after(t, 0, broken)
		w.after(t, 0, broken)
		h.expect(t, "firing east")
		says(t, w.log.text(), "unreadable")
	}
}

func TestUnwritableState(t *testing.T) {
	h := newHook(t)
	w := newWorld(t, h.receiver())
	obstacle := rig.WriteFile(t, filepath.Dir(w.file), nil)
	w.memory = &Memory{}
	w.after(t, 0, broken)
	w.after(t, time.Hour, broken)
	h.expect(t, "firing east")
	equal(t, len(w.notifier().Open()), 1)
	says(t, w.log.text(), "cannot be saved")

	rig.Must(t, os.Remove(obstacle))
	memory := w.memory
	w.memory = nil
	w.after(t, 0, Finding{Stale, "west", "old"}) // another process gets there first
	w.memory = memory
	w.after(t, 0)
	w.memory = nil
	w.after(t, 0, mended)
	h.expect(t, "firing west", "resolved east")
	equal(t, len(w.notifier().Open()), 1)
}

func TestOutdatedUnwritableStateSilencesNothing(t *testing.T) {
	h := newHook(t)
	w := newWorld(t, h.receiver())
	w.after(t, 0, broken)
	// Too long a name for a temporary file beside it, which stops even root.
	frozen := filepath.Join(filepath.Dir(w.file), strings.Repeat("x", 253))
	rig.Must(t, os.Rename(w.file, frozen))
	w.file = frozen
	w.after(t, time.Hour, mended)
	w.after(t, time.Hour, broken)
	h.expect(t, "firing east", "resolved east", "firing east")

	w.memory = &Memory{}
	w.after(t, time.Hour, mended)
	w.after(t, time.Hour, mended)
	h.expect(t, "resolved east")
}

func TestConcurrentReportsSendOnce(t *testing.T) {
	h := newHook(t)
	w := newWorld(t, h.receiver(), h.receiver())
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
	good, slow := newHook(t), &hook{}
	slow.url = serve(t, func(w http.ResponseWriter, r *http.Request) {
		slow.ServeHTTP(w, r)
		select {
		case <-release:
		case <-t.Context().Done():
		}
	})
	w := newWorld(t, slow.receiver(), good.receiver())
	w.timeout, w.memory = time.Hour, &Memory{}
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	var wg sync.WaitGroup
	wg.Go(func() { w.notifier().Report(cancelled, broken) })
	rig.WaitFor(t, "the alert", func() bool { return good.count() == 1 && slow.count() == 1 })
	equal(t, len(w.notifier().Open()), 1)
	wg.Go(func() { w.notifier().Report(cancelled, mended) })
	rig.WaitFor(t, "the resolution", func() bool { return good.count() == 2 })
	close(release)
	wg.Wait()
	good.expect(t, "firing east", "resolved east")
	slow.expect(t, "firing east", "resolved east")
}

func TestDeliveryIsBounded(t *testing.T) {
	url := serve(t, func(http.ResponseWriter, *http.Request) { <-t.Context().Done() })
	w := newWorld(t, Receiver{Type: Slack, URL: url + "/" + token})
	w.timeout = 100 * time.Millisecond
	w.after(t, 0, broken)
	says(t, w.log.text(), "no answer in time")
}

func TestRefusedMessageHoldsUpNoOther(t *testing.T) {
	out := filepath.Join(t.TempDir(), "out")
	w := newWorld(t, Receiver{Type: Command, Command: `[ $REDOUBT_EVENT_PLACE = west ] && echo sent >>` + out})
	w.after(t, 0, broken, Finding{ShipFailed, "west", "down"})
	equal(t, string(rig.ReadFile(t, out)), "sent\n")
}
