package follow

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/replica"
	"redoubt/internal/watch/alert"
)

// task is a part of keeping the journal that can fail on its own.
type task string

const (
	taskStarting  task = "starting"
	taskListing   task = "listing"
	taskStoring   task = "storing"
	taskFollowing task = "following"
)

var errNoSnapshotYet = errors.New("it has not got its snapshot yet")

type failure struct {
	err   error
	since time.Time
}

// alertState is what was last reported about the journal in one place.
type alertState int

const (
	notReported alertState = iota
	reportedWell
	reportedBehind
)

func stateFor(behind bool) alertState {
	if behind {
		return reportedBehind
	}
	return reportedWell
}

// health raises journal-behind for a failure that has outlasted a restart or a failover of
// the server.
type health struct {
	// grace is how long a failure may last, and serverGrace how long the server may be away.
	grace, serverGrace time.Duration
	takingSnapshot     func() bool
	alert              func(context.Context, alert.Finding)
	log                *slog.Logger

	mu       sync.Mutex
	failures map[task]failure
	reported alertState
	// standby is set while another agent has the job.
	standby bool
}

func newHealth(o Options, takingSnapshot func() bool) *health {
	return &health{
		grace:          min(max(3*o.ShipEvery, 5*time.Second), o.ServerGrace),
		serverGrace:    o.ServerGrace,
		takingSnapshot: takingSnapshot,
		alert:          o.Alert,
		log:            o.Log,
		failures:       map[task]failure{taskFollowing: {errNoSnapshotYet, time.Now()}},
	}
}

// set records how one task is doing, and logs each new failure.
func (h *health) set(t task, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if t == taskFollowing {
		h.standby = errors.Is(err, replica.ErrStandby)
	}
	intended := errors.Is(err, context.Canceled) || errors.Is(err, replica.ErrStandby)
	if err == nil || intended {
		delete(h.failures, t)
		return
	}
	old, wasFailing := h.failures[t]
	since := old.since
	if !wasFailing {
		since = time.Now()
	}
	h.failures[t] = failure{err, since}
	if !wasFailing || old.err.Error() != err.Error() {
		h.log.Warn("the journal is held up", "while", string(t), "error", err)
	}
}

// link says since when the server's writes have not been arriving. The time is zero while they are.
func (h *health) link() (cutOffSince time.Time, standby bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.failures[taskFollowing].since, h.standby
}

// report raises or ends the alert, if there is news.
func (h *health) report(ctx context.Context) {
	if problem, isNews := h.judge(); isNews {
		h.alert(ctx, alert.Finding{Kind: alert.JournalBehind, Problem: problem})
	}
}

func (h *health) judge() (problem string, isNews bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	var errs []error
	for _, t := range []task{taskStarting, taskListing, taskStoring, taskFollowing} {
		if h.isOverdue(t) {
			errs = append(errs, fmt.Errorf("the journal has stopped: %w", h.failures[t].err))
		}
	}
	behind := len(errs) > 0
	// A failure that is still young is neither reported nor taken for health.
	undecided := !behind && len(h.failures) > 0
	if undecided || h.reported == stateFor(behind) {
		return "", false
	}
	h.reported = stateFor(behind)
	return human.Error(errors.Join(errs...)), true
}

func (h *health) isOverdue(t task) bool {
	f, failing := h.failures[t]
	if !failing {
		return false
	}
	if t == taskFollowing && h.takingSnapshot() {
		return false
	}
	grace := h.grace
	if errors.Is(f.err, conn.ErrUnreachable) || errors.Is(f.err, errNoSnapshotYet) {
		grace = h.serverGrace
	}
	return time.Since(f.since) > grace
}
