package follow

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/replica"
	"redoubt/internal/watch/alert"
)

// watched is a health whose grace is 6 seconds, or a minute for the server.
type watched struct {
	*health
	t              *testing.T
	takingSnapshot bool
	findings       []alert.Finding
}

// watch runs a test on a fake clock.
func watch(t *testing.T, test func(*watched)) {
	synctest.Test(t, func(t *testing.T) {
		w := &watched{t: t}
		options := Options{
			ShipEvery:   2 * time.Second,
			ServerGrace: time.Minute,
			Log:         slog.New(slog.DiscardHandler),
			Alert:       func(_ context.Context, f alert.Finding) { w.findings = append(w.findings, f) },
		}
		w.health = newHealth(options, func() bool { return w.takingSnapshot })
		test(w)
	})
}

const (
	noNews  = "no news"
	allWell = "all is well"
)

// expectAfter lets time pass, and checks what is reported then.
func (w *watched) expectAfter(pause time.Duration, want string) {
	w.t.Helper()
	time.Sleep(pause)
	w.findings = nil
	w.report(w.t.Context())
	got := noNews
	for _, f := range w.findings {
		got = f.Problem
		if f == (alert.Finding{Kind: alert.JournalBehind}) {
			got = allWell
		}
	}
	if !strings.Contains(got, want) {
		w.t.Errorf("got %q, want %q", got, want)
	}
}

func TestAFailureIsReportedOnceAfterItsGrace(t *testing.T) {
	watch(t, func(w *watched) {
		w.set(taskFollowing, nil)
		w.expectAfter(0, allWell)
		w.set(taskStoring, errors.New("disk error"))
		w.expectAfter(6*time.Second, noNews)
		// Another error of the same task does not restart the grace.
		w.set(taskStoring, errors.New("no space"))
		w.expectAfter(time.Second, "no space")
		w.expectAfter(time.Hour, noNews)
		w.set(taskStoring, nil)
		w.expectAfter(0, allWell)
	})
}

func TestAServerThatIsAwayGetsTheLongerGrace(t *testing.T) {
	watch(t, func(w *watched) {
		w.set(taskFollowing, conn.ErrUnreachable)
		w.expectAfter(time.Minute, noNews)
		w.expectAfter(time.Second, conn.ErrUnreachable.Error())
	})
}

func TestASnapshotUnderWayIsNoFailure(t *testing.T) {
	watch(t, func(w *watched) {
		w.takingSnapshot = true
		w.expectAfter(time.Hour, noNews)
		w.takingSnapshot = false
		w.expectAfter(0, errNoSnapshotYet.Error())
	})
}

func TestStandbyAndStoppingAreNoFailures(t *testing.T) {
	for _, err := range []error{replica.ErrStandby, context.Canceled} {
		watch(t, func(w *watched) {
			w.set(taskFollowing, err)
			w.expectAfter(time.Hour, allWell)
		})
	}
}
