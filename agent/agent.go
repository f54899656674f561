// Package agent holds Redoubt's jobs: back up, ship, prune and restore.
package agent

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"redoubt/internal/config"
	"redoubt/internal/disk"
	"redoubt/internal/source"
)

// Agent runs jobs under one configuration. Each job reads its secrets and makes
// its connections anew.
type Agent struct {
	cfg *config.Config
	env Env
	log *slog.Logger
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
	return &Agent{cfg: cfg, env: env, log: env.Log}
}

type nopCloser struct{ io.Writer }

func (nopCloser) Close() error { return nil }

func (a *Agent) now() time.Time { return a.env.Now().UTC() }

func (a *Agent) sourceOptions() (source.Options, error) {
	o, err := a.cfg.Snapshots()
	o.Now, o.Log = a.now, a.log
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
		a.log.Info("waiting for another job to finish", "lock", l.Path())
		_, err = l.TryLockContext(ctx, 50*time.Millisecond)
	}
	if err != nil {
		return nil, fmt.Errorf("lock the local store: %w", err)
	}
	_ = disk.Adopt(l.Path()) // if it fails, the lock's next user gets a clear error
	return func() { _ = l.Close() }, nil
}

// jobLock keeps heavy jobs apart, whether the daemon or cron started them.
const jobLock = "job"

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

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
