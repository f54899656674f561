package upkeep

import (
	"context"
	"fmt"
	"slices"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/warning"
	"redoubt/retention"
)

// These are the reasons for keeping a copy that retention alone cannot know.
const (
	reasonJustMade   retention.Reason = "just-made"
	reasonUnreadable retention.Reason = "unknown-format"
	reasonJournal    retention.Reason = "journal"
	reasonPruneOff   retention.Reason = "prune-off"
	reasonEarlier    retention.Reason = "earlier-retention"
)

// Decision is the fate of one copy, with the reason.
type Decision struct {
	Place  string           `json:"place"`
	Tier   retention.Tier   `json:"tier"`
	ID     catalog.ID       `json:"id"`
	Keep   bool             `json:"keep"`
	Reason retention.Reason `json:"reason"`
	Why    string           `json:"why"`

	copy repo.Copy
}

// keep starts a decision. Only confirm lets a copy go.
func keep(c repo.Copy, reason retention.Reason, why string) Decision {
	return Decision{Place: c.Place.Name, Tier: c.Tier, ID: c.ID, Keep: true, Reason: reason, Why: why, copy: c}
}

// rules are what a plan follows beside the place's own retention.
type rules struct {
	pins   history.Pins
	byHand bool
	fresh  catalog.ID
	now    time.Time
}

// holds gives the reason for each copy that stays for the sake of an earlier retention.
type holds map[catalog.Ref]string

// plan is the fate of every copy in one place.
type plan struct {
	decisions []Decision
	// newest are the keep-min newest backups that look whole.
	newest map[catalog.ID]bool
	terms  terms
	// warnings tell of an earlier retention.
	warnings warning.List
}

// newPlan judges a place by its own listing.
func newPlan(ctx context.Context, r *repo.Repo, p *repo.Place, rules rules) (plan, error) {
	manifests, err := readManifests(ctx, r, p)
	if err != nil && p.Prune {
		return plan{}, err
	}
	terms := newTerms(p, recordsOf(r, p, manifests), rules.now)
	needs := r.NeedsWithin(ctx, p, rules.pins, terms.keepJournal)
	backups := p.Backups()
	described := r.ForRetention(ctx, backups, needs.Pins)
	result := plan{newest: checkNewest(ctx, backups, described, terms.policy.Min, rules.now), terms: terms}

	held := holds{}
	terms.holdForIdleTiers(p, described, rules.now, held)
	unrecordedWarnings := findUnrecorded(r, p, manifests, rules).hold(ctx, r, terms, rules, held)
	result.warnings = slices.Concat(terms.warnings(p.Name), unrecordedWarnings)

	// Decide sorts as a listing does, so its verdicts line up with the backups.
	for i, verdict := range retention.Decide(described, terms.policy, rules.now) {
		result.decisions = append(result.decisions, decideBackup(backups[i], verdict.Reason, terms, needs, rules.pins))
	}
	clockInDoubt := result.keptBeforeGap() > 0
	for _, c := range p.Segments() {
		result.decisions = append(result.decisions, decideSegment(c, terms, needs, clockInDoubt))
	}
	for i, d := range result.decisions {
		if d.Reason == retention.Expired || d.Reason == retention.BeforeGap {
			result.decisions[i] = confirm(ctx, d, terms, needs, held, rules)
		}
	}
	terms.keepWitnesses(result.decisions)
	return result, nil
}

// checkNewest reads the newest copies' manifests, and marks those that do not fit their
// data as broken. Only whole backups may stand as the last good ones.
func checkNewest(ctx context.Context, backups []repo.Copy, described []retention.Copy, count int, now time.Time) map[catalog.ID]bool {
	whole := map[catalog.ID]bool{}
	for i, c := range backups {
		if len(whole) >= count {
			break
		}
		if retention.InFuture(c.ID.Time(), now) {
			continue
		}
		m, err := c.Manifest(ctx)
		described[i].Broken = err != nil || !c.Matches(m)
		if !described[i].Broken {
			whole[c.ID] = true
		}
	}
	return whole
}

func decideBackup(c repo.Copy, reason retention.Reason, terms terms, needs repo.Needs, pins history.Pins) Decision {
	policy := terms.policy
	setting := catalog.KeepTier(c.Tier)
	window := fmt.Sprintf("%s (%s%s)", setting, human.Duration(policy.Keep[c.Tier]), terms.source(setting))
	switch reason {
	case retention.Pinned:
		if !pins.Has(c.ID) {
			return keep(c, reasonJournal, needs.Pins[c.ID].Reason)
		}
		return keep(c, reason, "pinned: "+pins[c.ID].String())
	case retention.Future:
		return keep(c, reason, "dated in the future; check the clocks")
	case retention.InWindow:
		return keep(c, reason, "within "+window)
	case retention.KeepMin:
		return keep(c, reason, fmt.Sprintf("one of the %d newest (keep-min%s)", policy.Min, terms.source(catalog.KeepMin)))
	case retention.TierOff:
		return keep(c, reason, fmt.Sprintf("keep-%s is off, so this tier is left alone; 0 would empty it", c.Tier))
	case retention.BeforeGap:
		return keep(c, reason, "older than "+window+", and before a gap longer than any window")
	default:
		return keep(c, reason, "older than "+window)
	}
}

func decideSegment(c repo.Copy, terms terms, needs repo.Needs, clockInDoubt bool) Decision {
	window := "keep-journal (" + human.Duration(terms.keepJournal) + terms.source(catalog.KeepJournal) + ")"
	switch {
	case history.Merged(c.ID, needs.Usable):
		return keep(c, retention.Expired, "merged into a larger segment")
	case history.Overlaps(needs.Spans, c.ID):
		return keep(c, reasonJournal, "needed within "+window)
	case clockInDoubt:
		return keep(c, retention.BeforeGap, "not needed within "+window)
	default:
		return keep(c, retention.Expired, "not needed within "+window)
	}
}

// confirm lets an old copy go, unless something beside its age speaks for it.
func confirm(ctx context.Context, d Decision, terms terms, needs repo.Needs, held holds, rules rules) Decision {
	switch {
	case needs.Unreadable != nil:
		return keep(d.copy, reasonJournal, "the journal may need it, and could not be read: "+needs.Unreadable.Error())
	case !terms.prune:
		return keep(d.copy, reasonPruneOff, "pruning is switched off for this place"+terms.source(catalog.Prune))
	case held[d.copy.Ref] != "":
		return keep(d.copy, reasonEarlier, held[d.copy.Ref])
	case d.ID == rules.fresh:
		return keep(d.copy, reasonJustMade, "it was made by this run")
	case d.Reason == retention.BeforeGap && !rules.byHand:
		return d
	}
	if _, err := d.copy.Manifest(ctx); err != nil {
		return keep(d.copy, reasonUnreadable, "it may not be ours to remove: "+err.Error())
	}
	d.Keep = false
	return d
}

// apply removes what the plan lets go, oldest first, and stops at a failure.
func (p plan) apply(ctx context.Context) (removed int, err error) {
	for _, d := range slices.Backward(p.decisions) {
		if d.Keep {
			continue
		}
		if err := d.copy.Remove(ctx); err != nil {
			return removed, fmt.Errorf("remove %s/%s: %w", d.Tier, d.ID, err)
		}
		removed++
	}
	return removed, nil
}

// keptBeforeGap counts the old copies that stay because the clock may be wrong.
func (p plan) keptBeforeGap() (n int) {
	for _, d := range p.decisions {
		if d.Keep && d.Reason == retention.BeforeGap {
			n++
		}
	}
	return n
}

// keptOnlyAsFresh lists the copies of a new backup that no tier will keep for long.
func (p plan) keptOnlyAsFresh() (decisions []Decision) {
	for _, d := range p.decisions {
		keptOtherwise := func(other Decision) bool { return other.ID == d.ID && other.Keep && other.Reason != reasonJustMade }
		if d.Reason == reasonJustMade && !slices.ContainsFunc(p.decisions, keptOtherwise) {
			decisions = append(decisions, d)
		}
	}
	return decisions
}

// evictable lists the backups that a full place may drop early, oldest first.
func (p plan) evictable() []catalog.ID {
	var ids []catalog.ID
	for _, d := range slices.Backward(p.decisions) {
		if d.Reason == retention.InWindow && !p.newest[d.ID] {
			ids = append(ids, d.ID)
		}
	}
	return slices.Compact(ids)
}
