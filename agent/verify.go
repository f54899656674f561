package agent

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"redoubt/internal/job"
	"redoubt/internal/job/upkeep"
	"redoubt/internal/repo"
	"redoubt/internal/repo/history"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/watch/alert"
)

// Verify re-checks the bytes of every copy, in one place or all, and with
// repair mends from the good ones. It fails while any finding is left.
func (a *Agent) Verify(ctx context.Context, from string, repair bool) (*VerifyResult, error) {
	options := verifyOptions{repair: repair, check: upkeep.Verify}
	// The other places are opened too, since they say what is missing and can repair it.
	places := a.allPlaces()
	if from != "" {
		named, err := a.namedPlace(from)
		if err != nil {
			return nil, err
		}
		if configured := a.cfg.SamePlace(named); configured != nil {
			options.only = configured.Name
		} else {
			// Its name leaves out the URL's query, and so may be that of a target.
			if a.cfg.Place(named.Name) != nil {
				named.Name = named.Link.URL + " (not in the settings)"
			}
			options.only = named.Name
			options.foreign = true
			places = append(places, a.fromPlace(named))
		}
	}
	r := a.open(places...)
	defer r.Close()
	result, err := a.verify(ctx, r, options)
	a.newReporter().Warn(r.UnlistedJournal())
	return result, err
}

// scrub verifies and repairs a budget's worth of each place.
func (a *Agent) scrub(ctx context.Context) (*VerifyResult, error) {
	r := a.openAll()
	defer r.Close()
	return a.verify(ctx, r, verifyOptions{repair: true, check: a.scrubPlace})
}

func (a *Agent) scrubPlace(ctx context.Context, r *repo.Repo, p *repo.Place) VerifyResult {
	state := a.work.ReadState()
	options := upkeep.ScrubOptions{Budget: a.cfg.ScrubBudget, Last: state.Place(p.Name).Scrub, AwaitTurn: a.work.AwaitTurn}
	result, next := upkeep.Scrub(ctx, r, p, options)
	// Only reportDamage writes the list of damaged copies.
	a.work.UpdateState(func(s *workdir.State) {
		scrub := &s.Place(p.Name).Scrub
		scrub.Cursor = next.Cursor
		scrub.Debt = next.Debt
	})
	return result
}

type verifyOptions struct {
	// only is the one place to check, or empty for all.
	only string
	// foreign says that this place is not in the settings. It gets no alert and no state.
	foreign bool
	repair  bool
	// check hashes a place's copies: all of them, or some.
	check func(context.Context, *repo.Repo, *repo.Place) VerifyResult
}

// skips leaves out the places that were not asked for. It also leaves out another user's
// local store, on a machine that only watches the targets.
func (o verifyOptions) skips(r *repo.Repo, p *repo.Place) bool {
	if o.only != "" {
		return p.Name != o.only
	}
	return p.IsLocal && r.HasTargets() && errors.Is(p.Err(), fs.ErrPermission)
}

func (a *Agent) verify(ctx context.Context, r *repo.Repo, o verifyOptions) (*VerifyResult, error) {
	started := time.Now()
	report := a.newReporter()
	_ = r.List(ctx) // Each place's failure becomes a finding.
	pins := r.Pins(ctx)
	places := make([]VerifyResult, len(r.Places()))
	r.Each(func(i int, p *repo.Place) {
		if !o.skips(r, p) {
			places[i] = a.verifyPlace(ctx, r, p, pins, o, report)
		}
	})
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}

	result, err := upkeep.Sum(places)
	if err == nil && len(r.IDs()) == 0 {
		err = fmt.Errorf("%w of %q to verify in %s", repo.ErrNoBackups, a.cfg.Name, r.PlaceNames())
	}
	result.OK = err == nil
	if o.foreign {
		return &result, err
	}
	run := a.runSince(started, err)
	a.work.UpdateState(func(s *workdir.State) { run.AddTo(&s.Scrub) })
	report.Send(ctx)
	return &result, err
}

func (a *Agent) verifyPlace(
	ctx context.Context, r *repo.Repo, p *repo.Place, pins history.Pins, o verifyOptions, report *job.Collector,
) VerifyResult {
	if p.Err() != nil {
		return upkeep.Unreachable(p)
	}
	result := o.check(ctx, r, p)
	shippedBy := a.now().Add(-2*a.cfg.ShipEvery - time.Minute)
	result.Findings = append(result.Findings, upkeep.FindMissing(ctx, r, p, pins, shippedBy)...)

	damage := upkeep.DamageIn(result.Findings)
	if len(damage.Texts) > 0 {
		a.log.Warn("copies are damaged or missing", "place", p.Name, "count", len(damage.Texts), "first", damage.Texts[0])
	}
	a.reportDamage(p, damage, report)
	if o.repair {
		report.Send(ctx) // Damage is worth telling, even if it is repaired.
		result.Findings = upkeep.Repair(ctx, r, p, result.Findings)
		a.reportDamage(p, upkeep.DamageIn(result.Findings), report)
	}
	return result
}

// reportDamage raises or ends a place's alert. A place that could not be checked to the end
// is not known to be well.
func (a *Agent) reportDamage(p *repo.Place, damage upkeep.Damage, report *job.Collector) {
	if damage.Unknown || p.IsForeign {
		return
	}
	a.work.UpdateState(func(s *workdir.State) { s.Place(p.Name).Scrub.Damaged = damage.Copies })
	report.Find(alert.Damaged, p.Name, damage.Problem())
}
