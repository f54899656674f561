package agent

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"redoubt/internal/job"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/warning"
	"redoubt/internal/watch/alert"
)

// reporter collects the warnings and findings of one job's steps. It is safe for
// concurrent use.
type reporter struct {
	log      *slog.Logger
	notifier func() *alert.Notifier

	mu       sync.Mutex
	warned   []string
	findings []alert.Finding
}

func (a *Agent) newReporter() *reporter { return &reporter{log: a.log, notifier: a.notifier} }

// warn logs each new warning, and keeps it for the job's result.
func (r *reporter) warn(warnings warning.List) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, text := range warnings {
		if !slices.Contains(r.warned, text) {
			r.warned = append(r.warned, text)
			r.log.Warn(text)
		}
	}
}

func (r *reporter) warnings() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.warned
}

// find notes a problem for the next send.
func (r *reporter) find(kind alert.Kind, place, problem string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.findings = append(r.findings, alert.Finding{Kind: kind, Place: place, Problem: problem})
}

// resolve notes that there is no problem of that kind.
func (r *reporter) resolve(kind alert.Kind, place string) { r.find(kind, place, "") }

func (r *reporter) add(step job.Report) {
	r.warn(step.Warnings)
	for _, f := range step.Findings {
		r.find(f.Kind, f.Place, f.Problem)
	}
}

// send raises and ends alerts for what has been found so far.
func (r *reporter) send(ctx context.Context) {
	r.mu.Lock()
	findings := r.findings
	r.findings = nil
	r.mu.Unlock()
	if len(findings) > 0 {
		r.notifier().Report(ctx, findings...)
	}
}

// notifier reads the receivers' secrets anew. One that cannot be had costs only its own
// receiver.
func (a *Agent) notifier() *alert.Notifier {
	n := &alert.Notifier{
		Name:      a.cfg.Name,
		StateFile: a.work.Path("alerts.json"),
		Remind:    a.cfg.RemindEvery,
		Now:       a.now,
		Log:       a.log,
		Memory:    a.alerts,
	}
	for _, settings := range a.cfg.Alerts {
		receiver, err := settings.Receiver()
		if err != nil {
			a.log.Error("an alert receiver cannot be used", "receiver", receiver.String(), "error", err)
			continue
		}
		n.Receivers = append(n.Receivers, receiver)
	}
	return n
}

// unusableReceivers has an error for each receiver that notifier leaves out.
func (a *Agent) unusableReceivers() (errs []error) {
	for _, settings := range a.cfg.Alerts {
		if receiver, err := settings.Receiver(); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", receiver, err))
		}
	}
	return errs
}

func (a *Agent) startHeartbeat(ctx context.Context) (finish func(error)) {
	url, err := a.cfg.Heartbeat()
	if err != nil {
		a.log.Error("the heartbeat cannot be sent", "error", err)
	}
	return alert.Heartbeat{URL: url, Log: a.log}.Start(ctx)
}

// runSince describes a run that has just ended, for the state.
func (a *Agent) runSince(started time.Time, err error) workdir.Run {
	return workdir.Run{Ended: a.now(), Took: time.Since(started), Err: err}
}
