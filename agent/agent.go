// Package agent holds Redoubt's jobs: back up, ship, prune, restore, scrub and
// drill, and the daemon that schedules them.
package agent

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/gofrs/flock"
	"golang.org/x/sync/semaphore"

	"redoubt/internal/config"
	"redoubt/internal/disk"
	"redoubt/internal/redis/source"
	"redoubt/internal/watch/alert"
)

// Agent runs jobs under one configuration. Each job reads its secrets and makes
// its connections anew.
type Agent struct {
	cfg *config.Config
	env Env
	log *slog.Logger
	*memory
}

// memory is what outlives a reload of the configuration.
type memory struct {
	// heavy is held by the one job that may load the machine. Unlike the job lock
	// it is fair, so a scrub cannot keep a backup waiting.
	heavy  *semaphore.Weighted
	alerts alert.Memory
	state  stateKeeper
	dump   atomic.Pointer[serverDump]
}

// Env is what an Agent takes from the program around it.
type Env struct {
	Version string
	Log     *slog.Logger
	// Now is the clock; time.Now if nil.
	Now func() time.Time
	// Progress, if set, shows a transfer: its bytes are written to the result.
	Progress func(label string, total int64) io.WriteCloser
}

// New makes an Agent. It does no I/O.
func New(cfg *config.Config, env Env) *Agent {
	if env.Now == nil {
		env.Now = time.Now
	}
	if env.Progress == nil {
		env.Progress = func(string, int64) io.WriteCloser { return nopCloser{io.Discard} }
	}
	return &Agent{cfg: cfg, env: env, log: env.Log, memory: &memory{heavy: semaphore.NewWeighted(1)}}
}

type nopCloser struct{ io.Writer }

func (nopCloser) Close() error { return nil }

func (a *Agent) now() time.Time { return a.env.Now().UTC() }

func (a *Agent) sourceOptions() (source.Options, error) {
	o, err := a.cfg.Snapshots()
	o.Now, o.Log = a.now, a.log
	o.Scratch = func() (source.Scratch, error) {
		s, err := a.newScratch()
		if err != nil {
			return source.Scratch{}, err
		}
		return source.Scratch{Writer: s, File: s.file}, nil
	}
	return o, err
}

// workPath is a file in the agent's own corner of the local store. Nothing
// there is needed for a restore.
func (a *Agent) workPath(name ...string) string {
	return filepath.Join(a.cfg.Store, ".redoubt", a.cfg.Name, filepath.Join(name...))
}

// lock waits for a named lock, which holds between processes too.
func (a *Agent) lock(ctx context.Context, name string) (unlock func(), err error) {
	if err := disk.MakeDir(a.workPath()); err != nil {
		return nil, fmt.Errorf("the local store is not writable; check --store: %w", err)
	}
	l := flock.New(a.workPath(name + ".lock"))
	held, err := l.TryLock()
	if err == nil && !held {
		a.log.Debug("waiting for another job to finish", "lock", l.Path())
		_, err = l.TryLockContext(ctx, 50*time.Millisecond)
	}
	if err != nil {
		return nil, fmt.Errorf("lock the local store: %w", err)
	}
	_ = disk.Adopt(l.Path()) // if it fails, the lock's next user gets a clear error
	return func() { _ = l.Close() }, nil
}

// isLocked reports whether some job holds a lock. It writes nothing.
func (a *Agent) isLocked(name string) bool {
	l := flock.New(a.workPath(name+".lock"), flock.SetFlag(os.O_RDONLY))
	defer l.Close()
	free, err := l.TryRLock()
	return !free && err == nil
}

// lockHeavy keeps heavy jobs apart, whether the daemon or cron started them.
func (a *Agent) lockHeavy(ctx context.Context) (unlock func(), err error) {
	if err := a.heavy.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	release, err := a.lock(ctx, "job")
	if err != nil {
		a.heavy.Release(1)
		return nil, err
	}
	return func() { release(); a.heavy.Release(1) }, nil
}

// contextReader ends a long local read when its job is cancelled.
type contextReader struct {
	ctx context.Context
	r   io.Reader
}

func (c contextReader) Read(p []byte) (int, error) {
	if c.ctx.Err() != nil {
		return 0, context.Cause(c.ctx)
	}
	return c.r.Read(p)
}
