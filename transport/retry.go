package transport

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/cenkalti/backoff/v5"
	"golang.org/x/time/rate"
)

const (
	// spareAttempts is how many retries flukes and long transfers get beyond RetryFor.
	spareAttempts = 3
	// cleanupTimeout bounds the tidying up after a failed or cancelled attempt.
	cleanupTimeout = 5 * time.Second
)

// policy is how one Store paces and repeats its calls.
type policy struct {
	retryFor time.Duration
	stall    time.Duration
	limiter  *rate.Limiter
	log      *slog.Logger
}

func newPolicy(o Options) *policy {
	p := &policy{retryFor: o.RetryFor, stall: o.StallTimeout, log: o.Log}
	if o.Bandwidth > 0 {
		p.limiter = rate.NewLimiter(rate.Limit(o.Bandwidth), int(min(o.Bandwidth/10+1, 256<<10)))
	}
	return p
}

// advanced marks the failure of an attempt whose work is kept for the next.
type advanced struct{ error }

func (a advanced) Unwrap() error { return a.error }

// retry is the one place where calls are repeated.
func retry[T any](ctx context.Context, p *policy, what string, call func(*attempt) (T, error)) (T, error) {
	waits := backoff.NewExponentialBackOff()
	waits.InitialInterval, waits.Multiplier, waits.MaxInterval = 100*time.Millisecond, 2, 30*time.Second
	deadline := time.Now().Add(p.retryFor)
	var none T
	var flukes, renewals int
	for first := true; ; first = false {
		if err := context.Cause(ctx); err != nil {
			return none, err
		}
		a := p.newAttempt(ctx)
		a.first = first
		result, err := try(a, call)
		if err == nil {
			return result, nil
		}
		if cause := context.Cause(ctx); cause != nil {
			return none, cause
		}
		// Time spent on useful work does not count against the retry period.
		_, kept := errors.AsType[advanced](err)
		if long := a.moved.Load() && time.Since(a.began) > p.retryFor/2; kept || long && renewals < spareAttempts {
			deadline = time.Now().Add(p.retryFor)
			waits.Reset()
			renewals++
		}
		wait := waits.NextBackOff()
		switch outlookOf(err) {
		case lasting:
			return none, err
		case fluke:
			if flukes++; flukes > spareAttempts {
				return none, err
			}
			wait = 0
		case passing:
			if wait = min(wait, time.Until(deadline)); wait <= 0 {
				return none, err
			}
		}
		p.log.Warn("retrying", "call", what, "in", wait.Round(time.Millisecond), "error", printable(err.Error()))
		if cause := sleep(ctx, wait); cause != nil {
			return none, fmt.Errorf("%w, after: %s", cause, err.Error())
		}
	}
}

// try makes one attempt. A system call on a dead mount cannot be interrupted, so
// a call that ignores its cancellation is left behind.
func try[T any](a *attempt, call func(*attempt) (T, error)) (T, error) {
	defer a.cancel(nil)
	var result, none T
	done := make(chan error, 1)
	go func() {
		var err error
		result, err = call(a)
		done <- err
	}()
	var err error
	select {
	case err = <-done:
	case <-a.Done():
		select {
		case err = <-done:
		case <-time.After(2 * cleanupTimeout):
			return none, permanent(context.Cause(a))
		}
	}
	if cause := context.Cause(a); err != nil && cause != nil {
		if _, kept := errors.AsType[advanced](err); kept {
			cause = advanced{cause}
		}
		return none, cause
	}
	return result, err
}

// step retries one piece of a long call by itself, under a watchdog of its own,
// so that a fault does not cost the pieces before it.
func step[T any](ctx context.Context, a *attempt, what string, call func(*attempt) (T, error)) (T, error) {
	defer a.hold()()
	result, err := retry(ctx, a.policy, what, call)
	return result, permanent(err)
}

// cleanup returns a short attempt that goes on although a has been cancelled.
func (a *attempt) cleanup() (*attempt, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(a), cleanupTimeout)
	return a.newAttempt(ctx), cancel
}
