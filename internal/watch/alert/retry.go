package alert

import (
	"context"
	"errors"
	"time"

	"github.com/cenkalti/backoff/v5"
)

const maxTries = 4

// permanentError is a failure that another attempt would only repeat.
type permanentError struct{ error }

func (p permanentError) Unwrap() error { return p.error }

func isPermanent(err error) bool { return errors.As(err, new(permanentError)) }

// throttledError is a failure that came with a time to wait.
type throttledError struct {
	error
	wait time.Duration
}

func (t throttledError) Unwrap() []error {
	return []error{t.error, &backoff.RetryAfterError{Duration: t.wait}}
}

// retry calls try until it succeeds, fails permanently or runs out of attempts. It
// returns the last attempt's error, which says more than an expired context would.
// The pauses take about a fifth of the timeout in total.
func retry(ctx context.Context, timeout time.Duration, try func() error) error {
	pauses := backoff.NewExponentialBackOff()
	pauses.InitialInterval = timeout / 60
	pauses.Multiplier = 3
	var lastErr error
	attempt := func() (struct{}, error) {
		lastErr = try()
		if isPermanent(lastErr) {
			return struct{}{}, backoff.Permanent(lastErr)
		}
		return struct{}{}, lastErr
	}
	_, _ = backoff.Retry(ctx, attempt,
		backoff.WithBackOff(pauses), backoff.WithMaxTries(maxTries), backoff.WithMaxElapsedTime(timeout))
	return lastErr
}
