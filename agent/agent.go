// Package agent is Redoubt's public face: one method for each job, and the daemon that
// schedules them.
//
// Each job has a file, which reads as a list of steps. The steps themselves are in the
// packages below internal/job. The agent gives them their settings, logs their warnings,
// and raises alerts for their findings.
package agent

import (
	"io"
	"log/slog"
	"time"

	"redoubt/internal/config"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/watch/alert"
)

// Agent runs jobs under one configuration. Each job reads its secrets and makes
// its connections anew.
type Agent struct {
	cfg *config.Config
	env Env
	log *slog.Logger
	// What work and alerts keep in memory outlives a reload of the configuration.
	work   *workdir.Dir
	alerts *alert.Memory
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
		env.Progress = func(string, int64) io.WriteCloser { return noProgress{} }
	}
	a := &Agent{cfg: cfg, env: env, log: env.Log, alerts: &alert.Memory{}}
	a.work = workdir.New(workdir.Options{Store: cfg.Store, Name: cfg.Name, Reserve: cfg.StoreReserve, Log: a.log, Now: a.now})
	return a
}

// withConfig is the agent under new settings, which have the same name and store.
func (a *Agent) withConfig(cfg *config.Config) *Agent {
	return &Agent{cfg: cfg, env: a.env, log: a.log, work: a.work.WithReserve(cfg.StoreReserve), alerts: a.alerts}
}

func (a *Agent) now() time.Time { return a.env.Now().UTC() }

type noProgress struct{}

func (noProgress) Write(p []byte) (int, error) { return len(p), nil }
func (noProgress) Close() error                { return nil }
