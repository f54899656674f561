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

// extraAttempts is how many retries a call gets beyond RetryFor, after errors of
// classImmediate and after long transfers.
const extraAttempts = 3

// policy is how one Store paces and retries its calls.
type policy struct {
	retryFor     time.Duration
	stallTimeout time.Duration
	// limiter is nil if the bandwidth has no limit.
	limiter *rate.Limiter
	log     *slog.Logger
	// observer may be nil.
	observer func(error)
}

func newPolicy(o Options) *policy {
	p := &policy{retryFor: o.RetryFor, stallTimeout: o.StallTimeout, log: o.Log, observer: o.Observe}
	if o.Bandwidth > 0 {
		burst := min(o.Bandwidth/10+1, 256<<10)
		p.limiter = rate.NewLimiter(rate.Limit(o.Bandwidth), int(burst))
	}
	return p
}

func (p *policy) observe(err error) {
	if p.observer != nil {
		p.observer(err)
	}
}

// resumableError is the failure of an attempt that made progress which the next attempt keeps.
type resumableError struct{ error }

func (e resumableError) Unwrap() error { return e.error }

// delayedError is a failure after which the server has asked for a wait.
type delayedError struct {
	error
	wait time.Duration
}

func (e delayedError) Unwrap() error { return e.error }

// retry is the only function that repeats calls.
func retry[T any](ctx context.Context, p *policy, what string, call func(*attempt) (T, error)) (T, error) {
	var none T
	budget := newRetryBudget(p.retryFor)
	for number := 1; ; number++ {
		if cause := context.Cause(ctx); cause != nil {
			return none, cause
		}
		a := p.newAttempt(ctx)
		a.first = number == 1
		result, err := runAttempt(a, call)
		if err == nil {
			return result, nil
		}
		if cause := context.Cause(ctx); cause != nil {
			return none, cause
		}
		budget.renewAfterProgress(a, err)
		wait, allowed := budget.nextWait(err)
		if !allowed {
			return none, err
		}
		p.observe(errors.New(printable(err.Error())))
		p.log.Warn("retrying", "call", what, "in", wait.Round(time.Millisecond), "error", printable(err.Error()))
		if cause := sleep(ctx, wait); cause != nil {
			return none, fmt.Errorf("%w, after: %s", cause, err.Error())
		}
	}
}

// retryStep retries one step of a long call by itself, under a watchdog of its own,
// so that a fault does not cost the earlier steps. The step's final error is permanent.
func retryStep[T any](ctx context.Context, a *attempt, what string, call func(*attempt) (T, error)) (T, error) {
	resume := a.pauseWatchdog()
	defer resume()
	result, err := retry(ctx, a.policy, what, call)
	return result, permanent(err)
}

// retryBudget decides whether one call gets another attempt, and when.
type retryBudget struct {
	period   time.Duration
	deadline time.Time
	backoff  *backoff.ExponentialBackOff
	// immediateFailures counts the errors of classImmediate.
	immediateFailures int
	// renewals counts how often the period has started anew.
	renewals int
}

func newRetryBudget(period time.Duration) *retryBudget {
	waits := backoff.NewExponentialBackOff()
	waits.InitialInterval = 100 * time.Millisecond
	waits.Multiplier = 2
	waits.MaxInterval = 30 * time.Second
	return &retryBudget{period: period, deadline: time.Now().Add(period), backoff: waits}
}

// renewAfterProgress starts the retry period anew if the failed attempt did useful
// work, because the time spent on that work must not count against the period.
func (b *retryBudget) renewAfterProgress(failed *attempt, err error) {
	longTransfer := failed.movedBytes.Load() && time.Since(failed.began) > b.period/2
	earnsExtraAttempt := longTransfer && b.renewals < extraAttempts
	if hasType[resumableError](err) || earnsExtraAttempt {
		b.deadline = time.Now().Add(b.period)
		b.backoff.Reset()
		b.renewals++
	}
}

// nextWait returns the wait before the next attempt, and whether that attempt is allowed.
func (b *retryBudget) nextWait(err error) (wait time.Duration, allowed bool) {
	wait = b.backoff.NextBackOff()
	switch classOf(err) {
	case classTransient:
		if delayed, ok := errors.AsType[delayedError](err); ok {
			wait = max(wait, delayed.wait)
		}
		wait = min(wait, time.Until(b.deadline))
		return wait, wait > 0
	case classImmediate:
		b.immediateFailures++
		return 0, b.immediateFailures <= extraAttempts
	default:
		return 0, false
	}
}

// runAttempt makes one attempt. A system call on a dead mount cannot be interrupted,
// so a call that ignores its cancellation is left running in the background.
func runAttempt[T any](a *attempt, call func(*attempt) (T, error)) (T, error) {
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
	cause := context.Cause(a)
	if err == nil || cause == nil {
		return result, err
	}
	// The reason for the cancellation says more than the error that followed from it.
	if hasType[resumableError](err) {
		return none, resumableError{cause}
	}
	return none, cause
}
