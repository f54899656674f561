package agent

import (
	"context"
	"errors"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"redoubt/internal/config"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
	"redoubt/internal/schedule"
)

// serverWatch is the daemon's eye on the server between backups.
type serverWatch struct {
	mu sync.Mutex
	// up is false at start, and after a backup could not reach the server.
	up     bool
	polled time.Time
	// dump is remembered for when the server can no longer be asked.
	dump source.Known

	// The rest serves the save points and the role. changes counts since the last backup began.
	conn              *conn.Server
	counter           conn.ChangeCounter
	changes           atomic.Int64
	standby, promoted atomic.Bool
}

func (w *serverWatch) reset() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.hangUp()
	w.standby.Store(false)
}

func (w *serverWatch) hangUp() {
	if w.conn != nil {
		_ = w.conn.Close()
		w.conn = nil
	}
}

// observe reports whether the server has just become this agent's job.
func (w *serverWatch) observe(ctx context.Context, a *Agent) (promoted bool) {
	if w.conn == nil {
		from, err := a.sourceOptions()
		if err == nil {
			w.conn, err = conn.Dial(ctx, from.Address)
		}
		if err != nil {
			return false // the next backup reports it
		}
	}
	info, err := w.conn.ReadInfo(ctx)
	if err != nil {
		w.hangUp()
		return false
	}
	w.changes.Add(w.counter.Observe(info))
	standby := a.cfg.Role == config.RolePrimary && (info.IsReplica() || info.MayBeDeposed())
	was := w.standby.Swap(standby)
	if was != standby {
		a.log.Info("the server's role has changed", "standby", standby)
	}
	return was && !standby
}

func (w *serverWatch) savePointDue(points []schedule.SavePoint, since time.Duration) bool {
	return !w.standby.Load() && slices.ContainsFunc(points, func(p schedule.SavePoint) bool { return since >= p.After && w.changes.Load() >= p.Changes })
}

func (w *serverWatch) lost() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.up = false
}

// poll asks, once a second, whether a server that was down is back, or how much
// has changed.
func (w *serverWatch) poll(ctx context.Context, a *Agent, now time.Time) (down, cameUp bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if now.Sub(w.polled).Abs() < time.Second {
		return !w.up, false
	}
	first := w.polled.IsZero()
	w.polled = now
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	if (len(a.cfg.SavePoints) > 0 || a.cfg.Role == config.RolePrimary) && w.observe(ctx, a) {
		w.promoted.Store(true)
	}
	if w.up {
		return false, false
	}
	from, err := a.sourceOptions()
	if err == nil && !from.Offline {
		w.dump, err = source.Know(ctx, from)
	}
	// Any other trouble is for the backup to report.
	if w.up = !errors.Is(err, conn.ErrUnreachable); !w.up && first {
		a.log.Info("waiting for Redis", "address", from.Address.String())
	}
	return !w.up, w.up
}

// lastBackup ships the dump that the server writes as it stops, if it does.
func (d *Daemon) lastBackup(ctx context.Context, a *Agent) {
	if d.server.standby.Load() {
		return
	}
	from, err := a.sourceOptions()
	if err != nil {
		a.log.Error("no last backup", "error", err)
		return
	}
	// An ordinary sidecar is told to stop together with the server.
	wait, cancel := context.WithTimeout(ctx, a.cfg.StopTimeout/2)
	defer cancel()
	for !from.Offline && wait.Err() == nil {
		if _, err := source.Know(wait, from); errors.Is(err, conn.ErrUnreachable) {
			break
		}
		time.Sleep(tickEvery)
	}
	d.server.mu.Lock()
	dump := d.server.dump.Or(from)
	d.server.mu.Unlock()
	if info, err := os.Stat(dump.Path); err != nil || !info.ModTime().After(a.lastSnapshot()) {
		a.log.Info("no last backup: the server has written no dump since the latest one")
		return
	}
	d.locked(func() {
		d.startBackup(ctx, a, BackupOptions{NoPrune: true, take: func(context.Context, source.Options) (*source.Snapshot, error) { return dump.Open() }})
	})
}

// lastSnapshot is when the newest local backup was stored.
func (a *Agent) lastSnapshot() (at time.Time) {
	j := a.openPlaces(a.cfg.Local)
	defer j.close()
	if j.list(context.Background(), j.local()) == nil {
		if listing, _ := j.local().seen(); len(listing.Entries) > 0 {
			data, _ := listing.Entries[0].Data()
			return data.ModTime
		}
	}
	return at
}
