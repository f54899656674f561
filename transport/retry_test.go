package transport

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"redoubt/internal/rig"
)

// These tests run on synctest's clock, so their sleeps take no time.

func testPolicy(retryFor time.Duration, bandwidth int64) *policy {
	return newPolicy(Options{
		RetryFor:     retryFor,
		StallTimeout: time.Minute,
		Bandwidth:    bandwidth,
		Log:          slog.New(slog.DiscardHandler),
	})
}

// measure retries call, and returns how many attempts that took, and how long.
func measure(t *testing.T, p *policy, call func(*attempt) error) (attempts int, took time.Duration, err error) {
	var count atomic.Int32
	start := time.Now()
	_, err = retry(t.Context(), p, "test", func(a *attempt) (int, error) {
		count.Add(1)
		return 0, call(a)
	})
	return int(count.Load()), time.Since(start), err
}

var errTransient = errors.New("transient fault")

func TestWhatIsRetried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, c := range []struct {
			err      error
			retryFor time.Duration
			attempts int
		}{
			{errTransient, 0, 1},
			{retryNow(errTransient), 0, 1 + extraAttempts},
			{permanent(retryNow(errTransient)), time.Hour, 1},
			{fs.ErrNotExist, time.Hour, 1},
			{fs.ErrPermission, time.Hour, 1},
			{ErrNoSpace, time.Hour, 1},
			{ErrArchived, time.Hour, 1},
		} {
			attempts, _, err := measure(t, testPolicy(c.retryFor, 0), func(*attempt) error { return c.err })
			wantKind(t, err, c.err)
			wantEqual(t, "attempts after "+c.err.Error(), attempts, c.attempts)
		}
		attempts, took, err := measure(t, testPolicy(time.Minute, 0), func(*attempt) error { return errTransient })
		wantKind(t, err, errTransient)
		wantEqual(t, "time spent", took, time.Minute)
		wantEqual(t, "backed off", attempts > 5 && attempts < 20, true)
	})
}

func TestLongTransfersGetRetriesButNotForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		attempts, _, err := measure(t, testPolicy(time.Minute, 1000), func(a *attempt) error {
			err := a.transferred(3_600_000)
			return errors.Join(err, errTransient)
		})
		wantKind(t, err, errTransient)
		wantEqual(t, "attempts", attempts, 1+extraAttempts)
	})
}

func TestWatchdog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hang := func(a *attempt) error {
			<-a.Done()
			return a.Err()
		}
		silentWork := func(a *attempt) error {
			done := a.allowSilence(60 << 20)
			defer done()
			return hang(a)
		}
		slowWriter := writerFunc(func(p []byte) (int, error) {
			time.Sleep(time.Hour)
			return len(p), nil
		})
		slowCaller := func(a *attempt) error {
			if _, err := (callerWriter{a, slowWriter}).Write([]byte{0}); err != nil {
				return err
			}
			return hang(a)
		}
		ignoreCancel := func(*attempt) error {
			<-t.Context().Done()
			return nil
		}
		for _, c := range []struct {
			name string
			call func(*attempt) error
			took time.Duration
		}{
			{"silence", hang, time.Minute},
			{"silent work", silentWork, 11 * time.Minute},
			{"a slow caller", slowCaller, time.Hour + time.Minute},
			{"a call that cannot be cancelled", ignoreCancel, time.Minute + 2*cleanupTimeout},
		} {
			_, took, err := measure(t, testPolicy(0, 0), c.call)
			wantKind(t, err, errStalled)
			wantEqual(t, "time until "+c.name+" ended", took, c.took)
		}
	})
}

func TestCancellingEndsTheRetries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		_, err := retry(ctx, testPolicy(time.Hour, 0), "test", func(*attempt) (int, error) { return 0, errTransient })
		wantKind(t, err, context.DeadlineExceeded)
		wantFailure(t, err, errTransient.Error())
	})
}

func TestBandwidthLimitsBothDirections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, Options{URL: "file://" + t.TempDir(), Bandwidth: 1000})
		start := time.Now()
		put(t, s, "file", newBlob(100_000))
		wantEqual(t, "seconds to write and read back", time.Since(start).Round(time.Second), 200*time.Second)
		rig.Must(t, s.Get(t.Context(), "file", io.Discard))
		wantEqual(t, "seconds with a download", time.Since(start).Round(time.Second), 300*time.Second)
	})
}
