package alert

import (
	"context"
	"errors"
	"time"

	"github.com/cenkalti/backoff/v5"
)

const maxTries = 4

// refusal is a failure that another try would only repeat.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

func refused(err error) bool { return errors.As(err, new(refusal)) }

// throttled is a failure that came with a time to wait.
type throttled struct {
	error
	wait time.Duration
}

func (t throttled) Unwrap() []error {
	return []error{t.error, &backoff.RetryAfterError{Duration: t.wait}}
}

// retry returns the last try's error, which says more than an expired context.
// The pauses take about a fifth of the timeout.
func retry(ctx context.Context, timeout time.Duration, try func() error) error {
	waits := backoff.NewExponentialBackOff()
	waits.InitialInterval, waits.Multiplier = timeout/60, 3
	var last error
	_, _ = backoff.Retry(ctx, func() (struct{}, error) {
		if last = try(); refused(last) {
			return struct{}{}, backoff.Permanent(last)
		}
		return struct{}{}, last
	}, backoff.WithBackOff(waits), backoff.WithMaxTries(maxTries), backoff.WithMaxElapsedTime(timeout))
	return last
}
