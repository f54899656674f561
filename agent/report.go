package agent

import (
	"context"
	"fmt"
	"time"

	"redoubt/internal/job"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/watch/alert"
)

func (a *Agent) newReporter() *job.Collector {
	return &job.Collector{Log: a.log, Notifier: a.notifier}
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
