package upkeep

import (
	"context"
	"maps"
	"slices"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/warning"
	"redoubt/retention"
)

// This file is about backups that record no retention, as older versions wrote them. An agent
// prunes after each backup. So if it left copies that a default would have removed by then, its
// setting was longer. Nothing says how long, so all that it left under that setting stays.

const (
	// handoverAllowance is how long a new machine may take to go on with the backups. What has
	// expired during a longer pause is kept, since it would all go before anybody could object.
	handoverAllowance = 48 * time.Hour
	forever           = maxRecorded * time.Second
)

// unrecorded is the part of a place's history that records no retention.
type unrecorded struct {
	place *repo.Place
	ids   map[catalog.ID]bool
	// newest is the last of these backups, and handover is when the next backup was made.
	newest   catalog.ID
	handover time.Time
	// succeeded says that a backup from before this run follows them.
	succeeded bool
	// madeHere says that the local store has some of them, as it has after an upgrade.
	madeHere bool
}

// findUnrecorded takes a place's manifests, newest first.
func findUnrecorded(r *repo.Repo, p *repo.Place, manifests []*catalog.Manifest, rules rules) unrecorded {
	u := unrecorded{place: p, ids: map[catalog.ID]bool{}, handover: rules.now}
	for _, m := range manifests {
		switch {
		case retention.InFuture(m.ID.Time(), rules.now):
		case len(m.Retention) == 0:
			u.ids[m.ID] = true
			u.newest = max(u.newest, m.ID)
			u.madeHere = u.madeHere || len(r.Local().Copies(m.ID)) > 0
		case u.newest == "":
			u.handover = m.ID.Time()
			u.succeeded = m.ID != rules.fresh
		}
	}
	return u
}

// judgedAt is the moment at which the defaults should have had nothing to remove.
func (u unrecorded) judgedAt() time.Time {
	allowed := u.handover.Add(-handoverAllowance)
	if !u.madeHere && allowed.After(u.newest.Time()) {
		return allowed
	}
	return u.newest.Time()
}

// hold keeps what the earlier settings may have kept, and says so.
func (u unrecorded) hold(ctx context.Context, r *repo.Repo, t terms, rules rules, held holds) (warnings warning.List) {
	if len(u.ids) == 0 || !t.prune {
		return nil
	}
	neededThen := r.NeedsWithin(ctx, u.place, rules.pins, rules.now.Sub(u.judgedAt())+t.keepJournal)
	longer := u.longerTiers(t.policy, neededThen.Pins)
	if u.isDefault(catalog.KeepJournal) {
		longer[catalog.KeepJournal] = u.longerJournal(ctx, r, neededThen)
	}

	var names []string
	for _, name := range slices.Sorted(maps.Keys(longer)) {
		for _, c := range longer[name] {
			held[c.Ref] = "its retention is not recorded, and " + name + " is not set"
		}
		if len(longer[name]) > 0 {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return u.noticeOfDefaults()
	}
	// The next run needs the newest backup in order to come to the same answer.
	for _, c := range u.place.Copies(u.newest) {
		held[c.Ref] = "it shows when the earlier retention ended"
	}
	warnings.Addf("%s holds more than the default retention keeps, and its backups up to %s record no retention, so they stay. "+
		"Set %s as before; to shorten the retention on purpose, give shorter values to `redoubt prune`",
		u.place.Name, u.newest, human.List(names))
	return warnings
}

func (u unrecorded) isDefault(name string) bool {
	_, isDefault := u.place.Retention.Defaults[name]
	return isDefault
}

// longerTiers lists, by setting, the copies in each tier whose window was longer than the default.
func (u unrecorded) longerTiers(policy retention.Policy, pins history.Pins) map[string][]repo.Copy {
	var described []retention.Copy
	byTier := map[retention.Tier][]repo.Copy{}
	for _, c := range u.place.Backups() {
		if !u.ids[c.ID] {
			continue
		}
		backup := pins.Backup(c.ID)
		// A pin that has ended since then also explains an old copy.
		backup.Pinned = backup.Pinned || c.Has(catalog.PinEnding)
		described = append(described, retention.Copy{Backup: backup, Tier: c.Tier})
		byTier[c.Tier] = append(byTier[c.Tier], c)
	}
	longer := map[string][]repo.Copy{}
	for _, d := range retention.Decide(described, policy, u.judgedAt()) {
		name := catalog.KeepTier(d.Tier)
		overdue := d.Reason == retention.Expired || d.Reason == retention.BeforeGap
		if overdue && u.isDefault(name) {
			longer[name] = byTier[d.Tier]
		}
	}
	return longer
}

// longerJournal lists the earlier segments and their bases, if they reach back further than the default.
func (u unrecorded) longerJournal(ctx context.Context, r *repo.Repo, neededThen repo.Needs) (copies []repo.Copy) {
	overdue := false
	for _, c := range u.place.Segments() {
		m, err := r.Manifest(ctx, c.ID)
		if err != nil || !m.Segment.First.Before(u.handover) || history.Merged(c.ID, neededThen.Usable) {
			continue
		}
		copies = append(copies, c)
		overdue = overdue || !history.Overlaps(neededThen.Spans, c.ID)
	}
	if !overdue {
		return nil
	}
	for id := range r.NeedsWithin(ctx, u.place, nil, forever).Pins {
		if u.ids[id] {
			copies = append(copies, u.place.Copies(id)...)
		}
	}
	return copies
}

// noticeOfDefaults tells a new machine, once, that a young history does not show its retention.
func (u unrecorded) noticeOfDefaults() (warnings warning.List) {
	isFirstContact := !u.madeHere && !u.succeeded
	if isFirstContact && u.isDefault(catalog.KeepTier(retention.Daily)) {
		warnings.Addf("the earlier backups in %s record no retention, and fit the defaults, so the defaults apply to them. "+
			"If they were to be kept longer, set keep-daily and the other keep settings now", u.place.Name)
	}
	return warnings
}
