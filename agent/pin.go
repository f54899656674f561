package agent

import (
	"context"
	"errors"
	"fmt"

	"redoubt/internal/job/inspect"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/watch/alert"
)

// PinResult says where a pin was set or removed.
type PinResult struct {
	ID     catalog.ID   `json:"id"`
	Pinned bool         `json:"pinned"`
	Pin    *catalog.Pin `json:"pin,omitempty"`
	Places []string     `json:"places"`
}

// Pin protects a backup in every place, or with a nil pin ends that. The result
// is nil if no place took the change.
func (a *Agent) Pin(ctx context.Context, id catalog.ID, pin *catalog.Pin) (*PinResult, error) {
	r := a.openAll()
	defer r.Close()
	unreachable := r.List(ctx)
	if len(r.Copies(id)) == 0 {
		unknown := repo.NoSuchBackup(a.cfg.Name, id)
		return nil, errors.Join(unknown, unreachable)
	}
	places, pinErr := r.SetPin(ctx, id, pin)
	err := errors.Join(unreachable, pinErr)
	result := &PinResult{ID: id, Pinned: pin != nil, Pin: pin, Places: places}
	switch {
	case len(places) == 0:
		return nil, err
	case err == nil:
		if pin == nil {
			a.endUnpinnedAlerts(ctx, r)
		}
		return result, nil
	case pin == nil:
		return result, fmt.Errorf("a pin left in any place holds everywhere, so run this again later: %w", err)
	default:
		return result, fmt.Errorf("%w; the pin holds, and the next backup spreads it: %w", ErrIncomplete, err)
	}
}

// endUnpinnedAlerts ends the alerts that last as long as a pin.
func (a *Agent) endUnpinnedAlerts(ctx context.Context, r *repo.Repo) {
	report := a.newReporter()
	for _, f := range inspect.DataFindings(ctx, r, a.cfg.ShrinkLimit, a.now()) {
		if f.Problem == "" && f.Kind != alert.SharedName {
			report.Resolve(f.Kind, "")
		}
	}
	report.Send(ctx)
}
