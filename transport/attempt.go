package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"
)

var errStalled = errors.New("stalled")

// attempt is the context of one try at a call. It is cancelled when nothing has
// happened for the stall timeout.
type attempt struct {
	context.Context
	*policy
	cancel context.CancelCauseFunc

	// first is false for a retry.
	first bool

	began    time.Time
	lastBeat atomic.Int64 // as a time.Duration since began
	holds    atomic.Int32
	moved    atomic.Bool
}

// attemptKey finds the attempt behind a derived context.
type attemptKey struct{}

func (p *policy) newAttempt(ctx context.Context) *attempt {
	a := &attempt{policy: p, began: time.Now()}
	a.Context, a.cancel = context.WithCancelCause(context.WithValue(ctx, attemptKey{}, a))
	go a.watch()
	return a
}

func (a *attempt) watch() {
	for left := a.stall; left > 0; {
		if sleep(a, left) != nil {
			return
		}
		left = a.stall
		if a.holds.Load() == 0 {
			left -= time.Since(a.began) - time.Duration(a.lastBeat.Load())
		}
	}
	a.cancel(a.stalled())
}

func (p *policy) stalled() error {
	return fmt.Errorf("%w: nothing moved for %s; check the network and the server", errStalled, p.stall)
}

// beat records a sign of progress.
func (a *attempt) beat() { a.lastBeat.Store(int64(time.Since(a.began))) }

// hold stops the watchdog during a wait that is not the far end's fault.
func (a *attempt) hold() (release func()) {
	a.holds.Add(1)
	return func() {
		a.beat()
		a.holds.Add(-1)
	}
}

// patience allows for silent work on size bytes: ten stall timeouts, and a second
// for each MiB.
func (a *attempt) patience(size int64) (release func()) {
	limit := 10*a.stall + time.Duration(size>>20)*time.Second
	timer := time.AfterFunc(limit, func() {
		a.cancel(fmt.Errorf("%w: no result after %s; check the server's load and disks", errStalled, limit))
	})
	resume := a.hold()
	return func() {
		timer.Stop()
		resume()
	}
}

// transferred counts n bytes as progress and against the bandwidth limit.
func (a *attempt) transferred(n int) error {
	if n > 0 {
		a.moved.Store(true)
		defer a.hold()()
	}
	for a.limiter != nil && n > 0 && a.Err() == nil {
		step := min(n, a.limiter.Burst())
		n -= step
		// WaitN would fail ahead of a deadline, with an error that is not the context's.
		if turn := a.limiter.ReserveN(time.Now(), step); sleep(a, turn.Delay()) != nil {
			turn.Cancel()
		}
	}
	return context.Cause(a)
}

// meter passes a stream through transferred.
func (a *attempt) meter(r io.Reader) io.Reader { return metered{a, r} }

type metered struct {
	a *attempt
	r io.Reader
}

func (m metered) Read(p []byte) (int, error) {
	if m.a.limiter != nil {
		// Small steps keep the far end from giving up on a silent connection.
		p = p[:min(len(p), m.a.limiter.Burst())]
	}
	n, err := m.r.Read(p)
	if stop := m.a.transferred(n); stop != nil {
		return 0, stop
	}
	return n, err
}

// fail ends the attempt for good, whatever a library makes of the error.
func (a *attempt) fail(err error) error {
	a.cancel(permanent(err))
	return err
}

// source is the caller's reader, whose delays and errors are not the place's.
type source struct {
	a *attempt
	r io.ReaderAt
}

func (s source) ReadAt(p []byte, offset int64) (int, error) {
	if err := context.Cause(s.a); err != nil {
		return 0, err
	}
	defer s.a.hold()()
	n, err := s.r.ReadAt(p, offset)
	switch {
	case n == len(p):
		return n, nil
	case err == nil || errors.Is(err, io.EOF):
		return n, s.a.fail(fmt.Errorf("%w: the source ends early, before byte %d", ErrMismatch, offset+int64(n)))
	default:
		return n, s.a.fail(fmt.Errorf("reading the source: %w", err))
	}
}

// sink is the same for the caller's writer.
type sink struct {
	a *attempt
	w io.Writer
}

func (s sink) Write(p []byte) (int, error) {
	if err := context.Cause(s.a); err != nil {
		return 0, err
	}
	defer s.a.hold()()
	n, err := s.w.Write(p)
	if err == nil && n < len(p) {
		err = io.ErrShortWrite
	}
	if err != nil {
		return n, s.a.fail(err)
	}
	return n, nil
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}
