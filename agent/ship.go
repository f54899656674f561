package agent

import (
	"context"
	"errors"
	"fmt"

	"redoubt/internal/job"
	"redoubt/internal/job/backup"
	"redoubt/internal/job/upkeep"
	"redoubt/internal/repo"
	"redoubt/internal/repo/history"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/watch/alert"
)

// shipFresh sends a new backup to every place. Once all places have said what they hold, it
// checks for a loss of data. It returns the pins that such a loss calls for.
func (a *Agent) shipFresh(
	ctx context.Context, r *repo.Repo, fresh *backup.Fresh, o BackupOptions, report *job.Collector,
) (_ []backup.Outcome, wantedPins history.Pins) {
	loss := backup.LossOptions{
		ShrinkLimit: a.cfg.ShrinkLimit,
		PinUntil:    a.now().Add(a.lossPinPeriod()),
		Following:   a.cfg.Follow,
		KeepsAlert:  o.forJournal,
		ListedAfter: a.now(),
	}
	options := backup.ShipOptions{
		Fresh: fresh,
		Pins: func() history.Pins {
			// A dump that is filed under an earlier date says nothing about the present.
			if !o.Time.IsZero() {
				return r.Pins(ctx)
			}
			inForce, wanted, found := backup.CheckForLoss(ctx, r, fresh.Manifest, a.work.ReadState().Judged, loss)
			report.Add(found)
			wantedPins = wanted
			return inForce
		},
		Done: func(outcome backup.Outcome) { a.reportShipment(ctx, outcome, report) },
	}
	if !o.keepAll {
		options.RemoveExpired = func(p *repo.Place, pins history.Pins) bool {
			return upkeep.RemoveExpired(ctx, r, p, pins, fresh.ID, a.now())
		}
	}
	outcomes := backup.Ship(ctx, r, options)
	// The local store comes first, and now has the pins.
	if outcomes[0].Err == nil && ctx.Err() == nil && o.Time.IsZero() {
		a.work.UpdateState(func(s *workdir.State) { s.Judged = max(s.Judged, fresh.ID) })
	}
	return outcomes, wantedPins
}

// catchUp sends every place what it lacks, and makes no backup.
func (a *Agent) catchUp(ctx context.Context, r *repo.Repo) error {
	report := a.newReporter()
	outcomes := backup.Ship(ctx, r, backup.ShipOptions{
		Pins: func() history.Pins { return r.Pins(ctx) },
		Done: func(outcome backup.Outcome) { a.reportShipment(ctx, outcome, report) },
	})
	if ctx.Err() == nil {
		a.updateStatus(ctx, r)
		report.Send(ctx)
	}
	return incomplete(outcomes)
}

// reportShipment notes one place's outcome. A failure is told at once, since other places
// may take hours yet.
func (a *Agent) reportShipment(ctx context.Context, outcome backup.Outcome, report *job.Collector) {
	report.Warn(outcome.Warnings)
	failed := outcome.Err != nil
	if failed && isStopping(ctx) {
		return
	}
	sent := outcome.OK || outcome.CaughtUp > 0
	run := workdir.Run{Ended: a.now(), Took: outcome.Took, Err: outcome.Err}
	a.work.UpdateState(func(s *workdir.State) {
		// A run with nothing to send counts only if it ends a failure.
		runs := &s.Place(outcome.Place).Ship
		if sent || failed || runs.Failed {
			run.AddTo(runs)
		}
	})
	report.Find(alert.ShipFailed, outcome.Place, outcome.Problem())
	if failed {
		report.Send(ctx)
	}
}

// incomplete is an ErrIncomplete that names the places left behind, or nil.
func incomplete(outcomes []backup.Outcome) error {
	var errs []error
	for _, outcome := range outcomes {
		if outcome.Err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", outcome.Place, outcome.Err))
		}
	}
	if len(errs) == 0 {
		return nil
	}
	return fmt.Errorf("%w; the next run catches up\n%w", ErrIncomplete, errors.Join(errs...))
}
