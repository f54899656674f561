package agent

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"redoubt/internal/job/inspect"
	"redoubt/internal/repo"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/watch/alert"
)

// StatusResult says whether every place holds recent data, and no alert about the data is open.
type StatusResult struct {
	Name   string        `json:"name"`
	OK     bool          `json:"ok"`
	Places []PlaceStatus `json:"places"`
	// Alerts are those open on this machine.
	Alerts []alert.Event `json:"alerts"`
}

// Status is the independent alarm. It needs only to list and read.
func (a *Agent) Status(ctx context.Context) (*StatusResult, error) {
	r := a.openAll()
	defer r.Close()
	_ = r.List(ctx) // Each place's status has its error.
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	places := a.updateStatus(ctx, r)

	report := a.newReporter()
	var errs []error
	for _, status := range places {
		report.Find(alert.Stale, status.Place, status.Problem)
		if !status.OK {
			errs = append(errs, fmt.Errorf("%s: %s", status.Place, status.Problem))
		}
	}
	report.Send(ctx)
	// JSON shows no alerts as an empty list, and not as null.
	alerts := append([]alert.Event{}, a.notifier().Open()...)
	for _, open := range alerts {
		if slices.Contains(dataAlerts, open.Kind) {
			errs = append(errs, stillOpen(open))
		}
	}
	// Another machine's alerts cannot be seen from here, but what caused some of them is in the places.
	for _, f := range inspect.DataFindings(ctx, r, a.cfg.ShrinkLimit, a.now()) {
		listed := slices.ContainsFunc(alerts, func(open alert.Event) bool { return open.Kind == f.Kind })
		if f.Problem != "" && !listed {
			errs = append(errs, fmt.Errorf("%s: %s", f.Kind, f.Problem))
		}
	}
	return &StatusResult{Name: a.cfg.Name, OK: len(errs) == 0, Places: places, Alerts: alerts}, errors.Join(errs...)
}

func stillOpen(e alert.Event) error {
	if e.Place == "" {
		return fmt.Errorf("the alert %s is open", e.Kind)
	}
	return fmt.Errorf("%s: the alert %s is open", e.Place, e.Kind)
}

// updateStatus judges every place by its latest listing, and remembers the figures.
func (a *Agent) updateStatus(ctx context.Context, r *repo.Repo) []PlaceStatus {
	places := inspect.Status(ctx, r, a.statusOptions())
	a.work.UpdateState(func(s *workdir.State) {
		for _, status := range places {
			s.SetStatus(status)
		}
	})
	return places
}

func (a *Agent) statusOptions() inspect.StatusOptions {
	return inspect.StatusOptions{MaxAge: a.maxAge(), Now: a.now(), OnStandby: a.onStandby}
}
