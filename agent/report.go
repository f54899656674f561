package agent

import (
	"context"
	"errors"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/usage"
	"redoubt/internal/watch/alert"
)

// notifier reads the receivers' secrets anew. One that cannot be had costs only
// its own receiver.
func (a *Agent) notifier() *alert.Notifier {
	n := &alert.Notifier{Name: a.cfg.Name, StateFile: a.workPath("alerts.json"), Remind: a.cfg.RemindEvery, Now: a.now, Log: a.log, Memory: &a.alerts}
	for _, settings := range a.cfg.Alerts {
		if r, err := settings.Receiver(); err != nil {
			a.log.Error("an alert receiver cannot be used", "receiver", r.String(), "error", err)
		} else {
			n.Receivers = append(n.Receivers, r)
		}
	}
	return n
}

func (a *Agent) heartbeat(ctx context.Context) (finish func(error)) {
	url, err := a.cfg.Heartbeat()
	if err != nil {
		a.log.Error("the heartbeat cannot be sent", "error", err)
	}
	return alert.Heartbeat{URL: url, Log: a.log}.Start(ctx)
}

// find notes a problem, or with an empty text that there is none of that kind.
func (j *job) find(kind alert.Kind, place, problem string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.findings = append(j.findings, alert.Finding{Kind: kind, Place: place, Problem: problem})
}

// report sends what the job has found so far.
func (j *job) report(ctx context.Context) {
	j.mu.Lock()
	findings := j.findings
	j.findings = nil
	j.mu.Unlock()
	if len(findings) > 0 {
		j.notifier().Report(ctx, findings...)
	}
}

// recordShipment notes one place's outcome. A failure is told at once, since
// other places may take hours yet.
func (j *job) recordShipment(ctx context.Context, s Shipment, took time.Duration) {
	if s.err != nil && errors.Is(context.Cause(ctx), errStopping) {
		return
	}
	j.updateState(func(st *state) {
		if runs := &st.place(s.Place).Ship; s.OK || s.CaughtUp > 0 || s.err != nil || runs.Failed {
			runs.record(j.now(), took, s.err)
		}
	})
	j.find(alert.ShipFailed, s.Place, s.Error)
	if s.err != nil {
		j.report(ctx)
	}
}

func (j *job) reportBackup(ctx context.Context, r *BackupResult, err error, took time.Duration) {
	if r != nil {
		err = nil // what else went wrong has alerts of its own
		for _, p := range j.survey(ctx) {
			if p.OK {
				j.find(alert.Stale, p.Place, "") // which `status` may have raised
			}
		}
		for _, open := range j.notifier().Open() {
			if open.Place != "" && j.cfg.Place(open.Place) == nil {
				j.find(open.Kind, open.Place, "") // the target has left the settings
			}
		}
	}
	// A first try with wrong settings, and nobody to tell, leaves nothing behind.
	if _, used := existingDir(j.workPath()); !used && len(j.cfg.Alerts) == 0 && usage.Is(err) {
		return
	}
	j.updateState(func(st *state) { st.Backup.record(j.now(), took, err) })
	j.find(alert.BackupFailed, "", human.Error(err))
	j.report(ctx)
}
