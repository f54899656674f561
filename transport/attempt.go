package transport

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"
)

// cleanupTimeout bounds the clean-up after a failed or cancelled attempt.
const cleanupTimeout = 5 * time.Second

var errStalled = errors.New("stalled")

// attempt is the context of one try at a call. A watchdog cancels the attempt when
// it has made no progress for the stall timeout.
type attempt struct {
	context.Context
	*policy
	cancel context.CancelCauseFunc

	// first is false for a retry.
	first bool

	began time.Time
	// lastProgress is a time.Duration, counted from began.
	lastProgress atomic.Int64
	// pauses counts the callers that have paused the watchdog.
	pauses atomic.Int32
	// movedBytes is set once the attempt has sent or received data.
	movedBytes atomic.Bool
}

// attemptKey finds the attempt behind a derived context.
type attemptKey struct{}

func (p *policy) newAttempt(ctx context.Context) *attempt {
	a := &attempt{policy: p, began: time.Now()}
	ctx = context.WithValue(ctx, attemptKey{}, a)
	a.Context, a.cancel = context.WithCancelCause(ctx)
	go a.watchdog()
	return a
}

// startCleanup returns a short attempt that runs even if a has been cancelled. The
// watchdog of a is paused until done is called.
func (a *attempt) startCleanup() (cleanup *attempt, done func()) {
	resume := a.pauseWatchdog()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(a), cleanupTimeout)
	done = func() {
		cancel()
		resume()
	}
	return a.newAttempt(ctx), done
}

// watchdog cancels the attempt when it stalls, and ends with the attempt.
func (a *attempt) watchdog() {
	remaining := a.stallTimeout
	for remaining > 0 {
		if err := sleep(a, remaining); err != nil {
			return
		}
		remaining = a.stallTimeout
		if a.pauses.Load() == 0 {
			idle := time.Since(a.began) - time.Duration(a.lastProgress.Load())
			remaining -= idle
		}
	}
	a.cancel(a.stallError())
}

func (p *policy) stallError() error {
	return fmt.Errorf("%w: nothing moved for %s; check the network and the server", errStalled, p.stallTimeout)
}

// noteProgress restarts the stall timeout.
func (a *attempt) noteProgress() {
	a.lastProgress.Store(int64(time.Since(a.began)))
	a.observe(nil)
}

// pauseWatchdog is for a wait that is not the server's fault.
func (a *attempt) pauseWatchdog() (resume func()) {
	a.pauses.Add(1)
	return func() {
		a.noteProgress()
		a.pauses.Add(-1)
	}
}

// allowSilence is for work on size bytes that shows no progress, such as a sync. Until
// done is called, the time limit is ten stall timeouts plus a second for each MiB.
func (a *attempt) allowSilence(size int64) (done func()) {
	limit := 10*a.stallTimeout + time.Duration(size>>20)*time.Second
	timer := time.AfterFunc(limit, func() {
		a.cancel(fmt.Errorf("%w: no result after %s; check the server's load and disks", errStalled, limit))
	})
	resume := a.pauseWatchdog()
	return func() {
		timer.Stop()
		resume()
	}
}

// transferred counts n bytes as progress, and waits as long as the bandwidth limit
// demands. It returns an error if the attempt has been cancelled.
func (a *attempt) transferred(n int) error {
	if n > 0 {
		a.movedBytes.Store(true)
		resume := a.pauseWatchdog()
		defer resume()
		a.throttle(n)
	}
	return context.Cause(a)
}

// throttle waits until the bandwidth limit allows n bytes, or the attempt ends.
func (a *attempt) throttle(n int) {
	if a.limiter == nil {
		return
	}
	for n > 0 && a.Err() == nil {
		chunk := min(n, a.limiter.Burst())
		n -= chunk
		// WaitN would fail ahead of a deadline, with an error that is not the context's.
		reservation := a.limiter.ReserveN(time.Now(), chunk)
		if err := sleep(a, reservation.Delay()); err != nil {
			reservation.Cancel()
		}
	}
}

// failPermanently cancels the attempt and returns err. The call is then not retried,
// even if a library drops or rewrites the error.
func (a *attempt) failPermanently(err error) error {
	a.cancel(permanent(err))
	return err
}

// sleep waits for d or until ctx ends. It returns an error if ctx has ended.
func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}
