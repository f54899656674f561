package agent

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"redoubt/internal/config"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
	"redoubt/internal/schedule"
)

// serverWatch polls the server between backups.
type serverWatch struct {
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
	// server stays connected only if there are save points, or a role to watch.
	server  *conn.Server
	counter conn.ChangeCounter
}

// serverNews is what one poll found.
type serverNews struct {
	down, cameUp bool
	// promoted says that the server has just become this agent's job.
	promoted bool
}

// poll asks, at most once a second, whether a server that was down is back, and how much has
// changed.
func (w *serverWatch) poll(ctx context.Context, a *Agent, now time.Time) (news serverNews) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if now.Sub(w.lastPoll).Abs() < time.Second {
		return serverNews{down: !w.up}
	}
	first := w.lastPoll.IsZero()
	w.lastPoll = now
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	if len(a.cfg.SavePoints) > 0 || a.cfg.Role == config.RolePrimary {
		news.promoted = w.observe(ctx, a)
	}
	if w.up {
		return news
	}

	from, err := a.sourceOptions()
	if err == nil && !from.Offline {
		w.dump, err = source.Know(ctx, from)
	}
	// Any other failure is for the backup to report.
	w.up = !errors.Is(err, conn.ErrUnreachable)
	if first && !w.up {
		a.log.Info("waiting for Redis", "address", from.Address.String())
	}
	news.down = !w.up
	news.cameUp = w.up
	return news
}

// observe counts the server's changes and notes its role.
func (w *serverWatch) observe(ctx context.Context, a *Agent) (promoted bool) {
	info, err := w.readInfo(ctx, a)
	if err != nil {
		w.disconnect()
		return false // The next backup reports the failure.
	}
	w.changes.Add(w.counter.Observe(info))
	notPrimary := info.IsReplica() || info.MayBeDeposed()
	standby := notPrimary && a.cfg.Role == config.RolePrimary
	wasStandby := w.standby.Swap(standby)
	if wasStandby != standby {
		a.log.Info("the server's role has changed", "standby", standby)
	}
	return wasStandby && !standby
}

func (w *serverWatch) readInfo(ctx context.Context, a *Agent) (conn.Info, error) {
	if w.server == nil {
		from, err := a.sourceOptions()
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

func (w *serverWatch) disconnect() {
	if w.server != nil {
		_ = w.server.Close()
		w.server = nil
	}
}

// reset forgets the connection and the role, as new settings may name another server.
func (w *serverWatch) reset() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.disconnect()
	w.standby.Store(false)
}

func (w *serverWatch) markDown() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.up = false
}

func (w *serverWatch) knownDump() source.Known {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.dump
}

func (w *serverWatch) savePointDue(points []schedule.SavePoint, sinceBackup time.Duration) bool {
	if w.standby.Load() {
		return false
	}
	return slices.ContainsFunc(points, func(p schedule.SavePoint) bool {
		return sinceBackup >= p.After && w.changes.Load() >= p.Changes
	})
}
