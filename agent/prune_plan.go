package agent

import (
	"context"
	"fmt"
	"slices"

	"redoubt/internal/human"
	"redoubt/internal/repo/catalog"
	"redoubt/retention"
)

// Reasons for keeping a copy that retention alone cannot know.
const (
	reasonJustMade   retention.Reason = "just-made"
	reasonUnreadable retention.Reason = "unknown-format"
	reasonJournal    retention.Reason = "journal"
	reasonPruneOff   retention.Reason = "prune-off"
)

// Decision is the fate of one copy, with the reason.
type Decision struct {
	Place  string           `json:"place"`
	Tier   retention.Tier   `json:"tier"`
	ID     catalog.ID       `json:"id"`
	Keep   bool             `json:"keep"`
	Reason retention.Reason `json:"reason"`
	Why    string           `json:"why"`

	copy holding
}

type pruneRule struct {
	// byHand also removes what lies before a gap.
	byHand bool
	// fresh is never removed by the run that made it.
	fresh catalog.ID
}

type prunePlan struct {
	place     *place
	decisions []Decision
	// newest are the keep-min newest backups that look whole.
	newest map[catalog.ID]bool
}

// planPrune judges a place by its own listing.
func (j *job) planPrune(ctx context.Context, p *place, held pins, rule pruneRule) *prunePlan {
	listing, _ := p.seen()
	needs := j.journalNeeds(ctx, p, held)
	copies := j.copies(ctx, p, needs.pins)
	plan := &prunePlan{place: p, newest: map[catalog.ID]bool{}}
	// Only backups whose manifest fits their data may stand as the last good ones.
	for i := 0; i < len(copies) && len(plan.newest) < p.Policy.Min; i++ {
		if h := (holding{p, listing.Entries[i]}); !retention.InFuture(copies[i].Time, j.now()) {
			m, err := h.manifest(ctx)
			if copies[i].Broken = err != nil || !h.matches(m); !copies[i].Broken {
				plan.newest[h.ID] = true
			}
		}
	}
	// Decide sorts as a listing does.
	for i, verdict := range retention.Decide(copies, p.Policy, j.now()) {
		h := holding{p, listing.Entries[i]}
		d := Decision{Place: p.Name, Tier: h.Tier, ID: h.ID, Keep: true, Reason: verdict.Reason, copy: h}
		d.Why = explain(d, p.Policy, needs.pins[h.ID])
		if _, pinned := held[h.ID]; d.Reason == retention.Pinned && !pinned {
			d.Reason, d.Why = reasonJournal, needs.pins[h.ID].Reason
		}
		plan.decisions = append(plan.decisions, d)
	}
	beforeGap := slices.ContainsFunc(plan.decisions, func(d Decision) bool { return d.Reason == retention.BeforeGap })
	plan.decisions = append(plan.decisions, j.planSegments(p, needs, beforeGap)...)
	for i := range plan.decisions {
		if d := &plan.decisions[i]; d.Reason != retention.Expired && d.Reason != retention.BeforeGap {
			continue
		} else if needs.unsure != nil {
			d.Reason, d.Why = reasonJournal, "the journal may need it, and could not be read: "+needs.unsure.Error()
		} else {
			d.confirm(ctx, rule)
		}
	}
	return plan
}

// confirm lets an old copy go, unless something beside its age speaks for it.
func (d *Decision) confirm(ctx context.Context, rule pruneRule) {
	switch {
	case !d.copy.Prune:
		d.Reason, d.Why = reasonPruneOff, "pruning is switched off for this place"
	case d.ID == rule.fresh:
		d.Reason, d.Why = reasonJustMade, "it was made by this run"
	case d.Reason == retention.BeforeGap && !rule.byHand:
	default:
		if _, err := d.copy.manifest(ctx); err != nil {
			d.Reason, d.Why = reasonUnreadable, "it may not be ours to remove: "+err.Error()
		} else {
			d.Keep = false
		}
	}
}

func explain(d Decision, policy retention.Policy, pin catalog.Pin) string {
	window := fmt.Sprintf("keep-%s (%s)", d.Tier, human.Duration(policy.Keep[d.Tier]))
	switch d.Reason {
	case retention.Pinned:
		return "pinned: " + pin.String()
	case retention.Future:
		return "dated in the future; check the clocks"
	case retention.InWindow:
		return "within " + window
	case retention.KeepMin:
		return fmt.Sprintf("one of the %d newest (keep-min)", policy.Min)
	case retention.TierOff:
		return fmt.Sprintf("keep-%s is off, so this tier is left alone; 0 would empty it", d.Tier)
	case retention.BeforeGap:
		return "older than " + window + ", and before a gap longer than any window"
	default:
		return "older than " + window
	}
}

// apply removes what the plan lets go, oldest first, and stops at a failure.
func (plan *prunePlan) apply(ctx context.Context) (removed int, err error) {
	for _, d := range slices.Backward(plan.decisions) {
		if d.Keep {
			continue
		}
		if err := d.copy.remove(ctx); err != nil {
			return removed, fmt.Errorf("remove %s/%s: %w", d.Tier, d.ID, err)
		}
		removed++
	}
	return removed, nil
}

// spare lists the backups that a full place may drop early, oldest first.
func (plan *prunePlan) spare() []catalog.ID {
	var ids []catalog.ID
	for _, d := range slices.Backward(plan.decisions) {
		if d.Reason == retention.InWindow && !plan.newest[d.ID] {
			ids = append(ids, d.ID)
		}
	}
	return slices.Compact(ids)
}
