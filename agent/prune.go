package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"redoubt/internal/human"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/watch/alert"
	"redoubt/retention"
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

// prune works on the chosen places side by side. All are listed anew first,
// since a pin may have been set meanwhile.
func (j *job) prune(ctx context.Context, rule pruneRule, dryRun bool, chosen func(i int) bool) (*PruneResult, error) {
	_ = j.listAll(ctx) // each place's failure is reported below
	held := j.readPins(ctx)
	outcomes := make([]PlacePruned, len(j.places))
	plans := make([][]Decision, len(j.places))
	errs := make([]error, len(j.places))
	j.each(func(i int, p *place) {
		if !chosen(i) {
			return
		}
		o := &outcomes[i]
		_, err := p.seen()
		if err == nil {
			plan := j.planPrune(ctx, p, held, rule)
			if plans[i] = plan.decisions; !dryRun && p.Prune {
				if o.Removed, err = plan.apply(ctx); err == nil {
					err = j.sweep(ctx, p)
				}
			}
		}
		if o.Place, o.Error = p.Name, human.Error(err); err != nil {
			errs[i] = fmt.Errorf("pruning %s failed: %w", p.Name, err)
		}
		for _, d := range plans[i] {
			if d.Keep && d.Reason == retention.BeforeGap {
				o.BeforeGap++
			} else if d.Reason == reasonJustMade && !slices.ContainsFunc(plans[i], func(o Decision) bool { return o.ID == d.ID && o.Keep && o.Reason != reasonJustMade }) {
				j.warn("%s/%s is older than %s keeps backups, so the next prune removes it; pin it to keep it", d.Tier, d.ID, p.Name)
			}
		}
		if o.BeforeGap > 0 {
			j.warn("%s", o.gapText())
		}
		if !dryRun {
			j.find(alert.PruneFailed, p.Name, cmp.Or(human.Error(errs[i]), o.gapText()))
		}
	})
	if !dryRun {
		j.trimCache()
	}
	return &PruneResult{
		DryRun:    dryRun,
		Places:    slices.DeleteFunc(outcomes, func(o PlacePruned) bool { return o.Place == "" }),
		Decisions: append([]Decision{}, slices.Concat(plans...)...),
	}, errors.Join(errs...)
}

func (o PlacePruned) gapText() string {
	if o.BeforeGap == 0 {
		return ""
	}
	return fmt.Sprintf("%s keeps %d old copies that lie before a gap longer than any retention window; if the clock is right, `redoubt prune` removes them", o.Place, o.BeforeGap)
}

// pruneAfter prunes the places that took all that they were sent.
func (j *job) pruneAfter(ctx context.Context, fresh catalog.ID, shipments []Shipment) ([]PlacePruned, error) {
	r, err := j.prune(ctx, pruneRule{fresh: fresh}, false, func(i int) bool {
		return j.places[i].Prune && (shipments[i].OK || shipments[i].err == nil)
	})
	return r.Places, err
}

// Prune applies retention in every place, across gaps too.
func (a *Agent) Prune(ctx context.Context, dryRun bool) (*PruneResult, error) {
	j := a.open()
	defer j.close()
	defer j.report(ctx)
	return j.prune(ctx, pruneRule{byHand: true}, dryRun, func(int) bool { return true })
}
