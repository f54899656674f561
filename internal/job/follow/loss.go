package follow

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo"
	"redoubt/internal/repo/history"
	"redoubt/internal/wake"
	"redoubt/internal/watch/alert"
)

// snapshotAtMostEvery keeps a server that is flushed again and again from forking as often.
const snapshotAtMostEvery = time.Minute

// maxPinnedLosses keeps a queue that drains again and again from filling the places with pins.
const maxPinnedLosses = 10

var (
	errNoBackupBefore = errors.New("the local store has no backup from before it")
	errTooManyPins    = fmt.Errorf("%d losses of as many keys are pinned already; if they are meant, change shrink-limit", maxPinnedLosses)
)

// lossGuard answers a flush or a mass deletion at once. It pins the way back, raises shrunk, and
// asks for a snapshot. From that snapshot on, the backups keep the alert open or end it.
type lossGuard struct {
	store   *store
	options Options
	daemon  Scheduler
	found   chan struct{}

	// mu guards the two fields below, which the follower changes.
	mu      sync.Mutex
	watch   history.KeyWatch
	waiting []*history.Loss
}

func newLossGuard(store *store, o Options, daemon Scheduler) *lossGuard {
	watch := history.KeyWatch{Limit: o.Limits.ShrinkLimit}
	return &lossGuard{store: store, options: o, daemon: daemon, watch: watch, found: make(chan struct{}, 1)}
}

func (g *lossGuard) flushed(flush segment.SeenFlush) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.watch.Flushed(flush)
}

func (g *lossGuard) counted(count segment.KeyCount) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.queue(g.watch.Count(count))
}

// linkEnded reports a young deletion now. A server that stops may be restored before it is counted again.
func (g *lossGuard) linkEnded() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.queue(g.watch.Conclude())
}

// queue takes nil for no loss. The caller holds mu.
func (g *lossGuard) queue(loss *history.Loss) {
	if loss != nil {
		g.waiting = append(g.waiting, loss)
		wake.Send(g.found)
	}
}

func (g *lossGuard) takeWaiting() []*history.Loss {
	g.mu.Lock()
	defer g.mu.Unlock()
	taken := g.waiting
	g.waiting = nil
	return taken
}

// run answers each loss until stop is closed, and then those that are left.
func (g *lossGuard) run(ctx context.Context, stop <-chan struct{}) {
	// snapshotDue is zero while no snapshot is wanted.
	var snapshotDue, lastSnapshot time.Time
	ticker := time.Tick(200 * time.Millisecond)
	for ctx.Err() == nil {
		for _, loss := range g.takeWaiting() {
			if err := g.answer(ctx, loss); !errors.Is(err, errTooManyPins) {
				snapshotDue = loss.Over
			}
		}
		now := g.options.Repo.Now()
		wanted := !snapshotDue.IsZero() && !now.Before(snapshotDue)
		if wanted && now.Sub(lastSnapshot).Abs() >= snapshotAtMostEvery && !g.daemon.TakingSnapshot() {
			g.daemon.RequestSnapshot("the server has lost keys")
			snapshotDue = time.Time{}
			lastSnapshot = now
		}
		select {
		case <-ctx.Done():
		case <-stop:
			g.linkEnded()
			for _, loss := range g.takeWaiting() {
				_ = g.answer(ctx, loss) // The alert has the error.
			}
			return
		case <-g.found:
		case <-ticker:
		}
	}
}

// answer tries again while the backup from before the loss may still be on its way to the store. The
// error says why the loss is not pinned.
func (g *lossGuard) answer(ctx context.Context, loss *history.Loss) error {
	for ctx.Err() == nil {
		backupMayCome := g.daemon.TakingSnapshot()
		problem, err := g.pin(ctx, loss)
		if err != nil {
			unpinned := history.PinnedLoss("", loss.Pin(nil, time.Time{}))
			problem = fmt.Sprintf("%s. That is not pinned, so act soon: %v", unpinned.Explain(true), err)
		}
		g.options.Log.Warn(problem)
		g.options.Alert(ctx, alert.Finding{Kind: alert.Shrunk, Problem: problem, CheckedAt: g.options.Repo.Now()})
		if err == nil {
			g.daemon.RequestCatchUp() // That takes the pin to the targets.
		}
		if !errors.Is(err, errNoBackupBefore) || !backupMayCome {
			return err
		}
		for ctx.Err() == nil && g.daemon.TakingSnapshot() {
			time.Sleep(50 * time.Millisecond)
		}
	}
	return ctx.Err()
}

// pin keeps the last backup before a loss, in the local store. It describes all open losses.
func (g *lossGuard) pin(ctx context.Context, loss *history.Loss) (problem string, _ error) {
	local := repo.Open(g.options.Repo, g.options.Local)
	defer local.Close()
	if err := local.List(ctx); err != nil {
		return "", err
	}
	past := local.Timeline(ctx)
	if past.Pins.LossesAsLargeAs(loss) >= maxPinnedLosses {
		return "", errTooManyPins
	}
	local.ReadManifests(ctx, past, past.Backups)
	base := past.LastBackupBefore(loss)
	if base == nil {
		return "", errNoBackupBefore
	}
	now := g.options.Repo.Now()
	past.Pins.Keep(base.ID, loss.Pin(base, now.Add(g.options.PinLossFor)))
	if err := local.Local().SpreadPins(ctx, past.Pins); err != nil {
		return "", err
	}
	g.store.list(ctx) // The limiter must see the pin.
	return history.ExplainLosses(past.PinnedLosses(base, g.options.Limits.ShrinkLimit), true), nil
}
