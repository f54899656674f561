// Package poll watches the server between backups: whether it is up, its role, and how much
// has changed.
package poll

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
	"redoubt/internal/schedule"
)

// Options says which server is polled, and what for.
type Options struct {
	// Source reads the server's secrets anew.
	Source func() (source.Options, error)
	// CountChanges is for save points. OnlyPrimary puts the agent on standby beside a replica.
	CountChanges, OnlyPrimary bool
	Log                       *slog.Logger
}

// Watch polls the server. Its zero value is ready for use.
type Watch struct {
	// changes counts the server's writes since the last backup began.
	changes atomic.Int64
	// standby is set while another agent has the job.
	standby atomic.Bool

	// mu guards all below.
	mu sync.Mutex
	// up is false at start, and after a backup could not reach the server.
	up       bool
	lastPoll time.Time
	// dump is remembered for when the server can no longer be asked.
	dump source.Known
	// askAgain is set while the server is too busy to say where its dump is.
	askAgain bool
	// server stays connected only if there are save points, or a role to watch.
	server  *conn.Server
	counter conn.ChangeCounter
}

// News is what one poll found.
type News struct {
	Down, CameUp bool
	// Promoted says that the server has just become this agent's job.
	Promoted bool
}

// Poll asks, at most once a second, whether a server that was down is back, and how much has
// changed.
func (w *Watch) Poll(ctx context.Context, o Options, now time.Time) (news News) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if now.Sub(w.lastPoll).Abs() < time.Second {
		return News{Down: !w.up}
	}
	first := w.lastPoll.IsZero()
	w.lastPoll = now
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	if o.CountChanges || o.OnlyPrimary {
		news.Promoted = w.observe(ctx, o)
	}
	wasUp := w.up
	if wasUp && !w.askAgain {
		return news
	}

	from, err := o.Source()
	if err == nil && !from.Offline {
		w.dump, err = source.Know(ctx, from)
	}
	// Any other failure is for the backup to report.
	w.up = !errors.Is(err, conn.ErrUnreachable)
	w.askAgain = conn.IsBusy(err) || errors.Is(err, conn.ErrHung)
	if first && !w.up {
		o.Log.Info("waiting for Redis", "address", from.Address.String())
	}
	news.Down = !w.up
	news.CameUp = w.up && !wasUp
	return news
}

// observe counts the server's changes and notes its role.
func (w *Watch) observe(ctx context.Context, o Options) (promoted bool) {
	info, err := w.readInfo(ctx, o)
	if err != nil {
		w.disconnect()
		return false // The next backup reports the failure.
	}
	w.changes.Add(w.counter.Observe(info))
	notPrimary := info.IsReplica() || info.MayBeDeposed()
	standby := notPrimary && o.OnlyPrimary
	wasStandby := w.standby.Swap(standby)
	if wasStandby != standby {
		o.Log.Info("the server's role has changed", "standby", standby)
	}
	return wasStandby && !standby
}

func (w *Watch) readInfo(ctx context.Context, o Options) (conn.Info, error) {
	if w.server == nil {
		from, err := o.Source()
		if err != nil {
			return nil, err
		}
		w.server, err = conn.Dial(ctx, from.Address)
		if err != nil {
			return nil, err
		}
	}
	return w.server.ReadInfo(ctx)
}

func (w *Watch) disconnect() {
	if w.server != nil {
		_ = w.server.Close()
		w.server = nil
	}
}

// Reset forgets the connection and the role, as new settings may name another server.
func (w *Watch) Reset() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.disconnect()
	w.standby.Store(false)
}

// MarkDown makes the next polls look for the server's return.
func (w *Watch) MarkDown() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.up = false
}

// KnownDump is where the server last said that its dump is.
func (w *Watch) KnownDump() source.Known {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.dump
}

// OnStandby reports whether another agent has the job.
func (w *Watch) OnStandby() bool { return w.standby.Load() }

// BackupBegins starts the count of changes anew.
func (w *Watch) BackupBegins() { w.changes.Store(0) }

// SavePointDue reports whether enough time has passed, and enough has changed, for a backup.
func (w *Watch) SavePointDue(points []schedule.SavePoint, sinceBackup time.Duration) bool {
	if w.standby.Load() {
		return false
	}
	return slices.ContainsFunc(points, func(p schedule.SavePoint) bool {
		return sinceBackup >= p.After && w.changes.Load() >= p.Changes
	})
}
