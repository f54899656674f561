package agent

import (
	"context"
	"errors"
	"fmt"
	"time"

	"redoubt/internal/job/backup"
	"redoubt/internal/job/upkeep"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/watch/alert"
	"redoubt/retention"
)

// shipFresh sends a new backup to every place. Once all places have said what they hold, it
// checks for a loss of data. It returns the pins that such a loss calls for.
func (a *Agent) shipFresh(
	ctx context.Context, r *repo.Repo, fresh *backup.Fresh, o BackupOptions, report *reporter,
) (_ []backup.Outcome, wantedPins history.Pins) {
	options := backup.ShipOptions{
		Fresh: fresh,
		Pins: func() history.Pins {
			past := r.TimelineUpTo(ctx, fresh.ID)
			// A dump that is filed under an earlier date says nothing about the present.
			if o.Time.IsZero() {
				wantedPins = a.checkForLoss(past, fresh.Manifest, report)
			}
			return past.Pins.With(wantedPins)
		},
		Done: func(outcome backup.Outcome) { a.reportShipment(ctx, outcome, report) },
	}
	if !o.NoPrune {
		options.RemoveExpired = func(p *repo.Place, pins history.Pins) bool {
			return upkeep.RemoveExpired(ctx, r, p, pins, fresh.ID, a.now())
		}
	}
	outcomes := backup.Ship(ctx, r, options)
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
		report.send(ctx)
	}
	return incomplete(outcomes)
}

// minLossPin gives a person time to act, however short the retention is.
const minLossPin = 14 * 24 * time.Hour

// checkForLoss pins the last backup before a loss for the longest hourly or daily window.
func (a *Agent) checkForLoss(past *history.Timeline, m *catalog.Manifest, report *reporter) history.Pins {
	longest := minLossPin
	for _, p := range a.allPlaces() {
		longest = max(longest, p.Policy.Keep[retention.Daily], p.Policy.Keep[retention.Hourly])
	}
	options := backup.LossOptions{ShrinkLimit: a.cfg.ShrinkLimit, PinUntil: a.now().Add(longest), Following: a.cfg.Follow}
	beforeCollapse, found := backup.CheckKeyCount(past, m, options)
	report.add(found)
	beforeRollback, found := backup.CheckOrigin(past, m, options.PinUntil)
	report.add(found)
	return beforeCollapse.With(beforeRollback)
}

// reportShipment notes one place's outcome. A failure is told at once, since other places
// may take hours yet.
func (a *Agent) reportShipment(ctx context.Context, outcome backup.Outcome, report *reporter) {
	report.warn(outcome.Warnings)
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
	report.find(alert.ShipFailed, outcome.Place, outcome.Problem())
	if failed {
		report.send(ctx)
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
