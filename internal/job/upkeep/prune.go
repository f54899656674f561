// Package upkeep holds the steps that look after stored backups: pruning, verifying,
// scrubbing and repairing.
package upkeep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/job"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/watch/alert"
)

// PlacePruned is what pruning did in one place.
type PlacePruned struct {
	Place   string `json:"place"`
	Removed int    `json:"removed"`
	// BeforeGap counts old copies that were left because the clock may be wrong.
	BeforeGap int    `json:"before_gap,omitempty"`
	Error     string `json:"error,omitempty"`
}

// PruneResult describes a prune, or what one would do.
type PruneResult struct {
	DryRun    bool          `json:"dry_run"`
	Places    []PlacePruned `json:"places"`
	Decisions []Decision    `json:"decisions"`
}

// PruneOptions says where to prune, and what must stay.
type PruneOptions struct {
	// Skip names the places to leave alone.
	Skip map[string]bool
	// ByHand also removes what lies before a gap.
	ByHand bool
	DryRun bool
	// Fresh is never removed by the run that made it.
	Fresh catalog.ID
	// WantedPins hold even if no place has taken them.
	WantedPins history.Pins
	Now        func() time.Time
}

// Prune applies each place's retention, side by side. All places are listed anew first,
// since a pin may have been set meanwhile.
func Prune(ctx context.Context, r *repo.Repo, o PruneOptions) (*PruneResult, job.Report, error) {
	_ = r.List(ctx) // Each place's failure is reported below.
	pins := r.Pins(ctx).With(o.WantedPins)
	outcomes := make([]*pruned, len(r.Places()))
	r.Each(func(i int, p *repo.Place) {
		if !o.Skip[p.Name] {
			outcomes[i] = prunePlace(ctx, r, p, pins, o)
		}
	})
	if !o.DryRun {
		r.TrimCache()
	}

	result := &PruneResult{DryRun: o.DryRun, Places: []PlacePruned{}, Decisions: []Decision{}}
	var report job.Report
	var errs []error
	for _, outcome := range outcomes {
		if outcome == nil {
			continue
		}
		result.Places = append(result.Places, outcome.summary())
		result.Decisions = append(result.Decisions, outcome.plan.decisions...)
		errs = append(errs, outcome.failure())
		outcome.addTo(&report, o.DryRun)
	}
	return result, report, errors.Join(errs...)
}

// pruned is the outcome in one place.
type pruned struct {
	place   string
	plan    plan
	removed int
	err     error
}

func prunePlace(ctx context.Context, r *repo.Repo, p *repo.Place, pins history.Pins, o PruneOptions) *pruned {
	outcome := &pruned{place: p.Name, err: p.Err()}
	if outcome.err != nil {
		return outcome
	}
	outcome.plan, outcome.err = newPlan(ctx, r, p, rules{pins: pins, byHand: o.ByHand, fresh: o.Fresh, now: o.Now()})
	if outcome.err != nil || o.DryRun || !outcome.plan.terms.prune {
		return outcome
	}
	outcome.removed, outcome.err = outcome.plan.apply(ctx)
	if outcome.err == nil {
		outcome.err = p.Sweep(ctx, o.Now())
	}
	return outcome
}

func (p *pruned) summary() PlacePruned {
	return PlacePruned{Place: p.place, Removed: p.removed, BeforeGap: p.plan.keptBeforeGap(), Error: human.Error(p.err)}
}

func (p *pruned) failure() error {
	if p.err == nil {
		return nil
	}
	return fmt.Errorf("pruning %s failed: %w", p.place, p.err)
}

func (p *pruned) addTo(report *job.Report, dryRun bool) {
	report.Warnings.Add(p.plan.warnings)
	for _, d := range p.plan.keptOnlyAsFresh() {
		report.Warnings.Addf("%s/%s is older than %s keeps backups, so the next prune removes it; pin it to keep it", d.Tier, d.ID, p.place)
	}
	gap := ""
	if n := p.plan.keptBeforeGap(); n > 0 {
		gap = fmt.Sprintf("%s keeps %d old copies that lie before a gap longer than any retention window; "+
			"if the clock is right, `redoubt prune` removes them", p.place, n)
		report.Warnings.Addf("%s", gap)
	}
	if !dryRun {
		failure := human.Error(p.failure())
		report.Find(alert.PruneFailed, p.place, cmp.Or(failure, gap))
	}
}

// RemoveExpired frees space in one full place, and reports whether it removed anything.
func RemoveExpired(ctx context.Context, r *repo.Repo, p *repo.Place, pins history.Pins, fresh catalog.ID, now time.Time) bool {
	expired, err := newPlan(ctx, r, p, rules{pins: pins, fresh: fresh, now: now})
	if err != nil {
		return false
	}
	removed, _ := expired.apply(ctx) // The prune after the backup reports a failure.
	return removed > 0
}
