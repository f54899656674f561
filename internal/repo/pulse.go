package repo

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"redoubt/internal/human"
)

// errNotAwaited is the error of a place that seemed dead, and was given less than its retry-for.
var errNotAwaited = errors.New("it was not waited for")

// pulse tells a slow place from a dead one, by what its transport observes.
type pulse struct {
	mu           sync.Mutex
	lastProgress time.Time
	firstFailure time.Time
	// failure is the last attempt's error, until the next attempt makes progress.
	failure error
}

// restart forgets the earlier calls.
func (p *pulse) restart(now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lastProgress = now
	p.firstFailure = time.Time{}
	p.failure = nil
}

// note records progress if err is nil, and else a failed attempt.
func (p *pulse) note(now time.Time, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.failure = err
	if err == nil {
		p.lastProgress = now
	} else if p.firstFailure.IsZero() {
		p.firstFailure = now
	}
}

// check returns an errNotAwaited if the place has been silent or failing for the limit.
func (p *pulse) check(now time.Time, limit time.Duration) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	silent := now.Sub(p.lastProgress) >= limit
	// A server that answers every attempt with an error is never silent.
	keepsFailing := p.failure != nil && now.Sub(p.firstFailure) >= limit
	switch {
	case !silent && !keepsFailing:
		return nil
	case p.failure != nil:
		return fmt.Errorf("%w after %s of failures: %w", errNotAwaited, human.Duration(limit), p.failure)
	default:
		return fmt.Errorf("%w after %s of silence", errNotAwaited, human.Duration(limit))
	}
}
