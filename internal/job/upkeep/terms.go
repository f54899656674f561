package upkeep

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/warning"
	"redoubt/retention"
)

// terms are the retention by which a place is pruned: its settings, but with the recorded
// value in place of each default that would keep less.
type terms struct {
	policy      retention.Policy
	keepJournal time.Duration
	prune       bool
	// idleTiers are the recorded windows of tiers that are off by default, and so get no new copies.
	idleTiers map[retention.Tier]time.Duration
	// inherited has the settings whose values come from the manifests.
	inherited map[string]recorded
}

func newTerms(p *repo.Place, records []record, now time.Time) terms {
	t := terms{
		policy:      p.Policy,
		keepJournal: p.KeepJournal,
		prune:       p.Prune,
		idleTiers:   map[retention.Tier]time.Duration{},
		inherited:   map[string]recorded{},
	}
	t.policy.Keep = maps.Clone(p.Policy.Keep)
	for name, byDefault := range p.Retention.Defaults {
		last, found := lastGiven(name, records, now)
		wasOn := byDefault == catalog.Off && last.value > 0
		keepsMore := compareKept(last.value, byDefault) > 0
		if found && (wasOn || keepsMore) {
			t.inherit(name, last)
		}
	}
	return t
}

func (t *terms) inherit(name string, last recorded) {
	window := time.Duration(last.value) * time.Second
	switch name {
	case catalog.KeepMin:
		t.policy.Min = int(min(last.value, math.MaxInt32))
	case catalog.KeepJournal:
		t.keepJournal = window
	case catalog.Prune:
		if last.value != catalog.Off {
			return
		}
		t.prune = false
	}
	for _, tier := range retention.Tiers() {
		if name == catalog.KeepTier(tier) {
			t.inheritTier(tier, window)
		}
	}
	t.inherited[name] = last
}

// inheritTier takes a negative window for off.
func (t *terms) inheritTier(tier retention.Tier, window time.Duration) {
	_, on := t.policy.Keep[tier]
	switch {
	case !on:
		t.idleTiers[tier] = window
	case window < 0:
		delete(t.policy.Keep, tier)
	default:
		t.policy.Keep[tier] = window
	}
}

// source is added to a reason that rests on a setting, to say that the manifests gave it.
func (t terms) source(name string) string {
	if _, inherited := t.inherited[name]; inherited {
		return ", as earlier backups record"
	}
	return ""
}

// holdForIdleTiers keeps one copy of each backup that an idle tier would have taken.
func (t terms) holdForIdleTiers(p *repo.Place, described []retention.Copy, now time.Time, held holds) {
	var available []retention.Backup
	for _, c := range described {
		if !c.Broken {
			available = append(available, c.Backup)
		}
	}
	recordedPolicy := retention.Policy{Keep: t.idleTiers, Only: t.policy.Only}
	for _, wanted := range retention.Missing(described, available, "", recordedPolicy, now) {
		copies := p.Copies(catalog.ID(wanted.ID))
		if len(copies) == 0 {
			continue
		}
		name := catalog.KeepTier(wanted.Tier)
		coarsest := copies[len(copies)-1]
		held[coarsest.Ref] = "within " + spell(name, t.inherited[name].value) + t.source(name)
	}
}

// keepWitnesses makes sure that the place goes on recording each inherited setting. This
// machine's manifests cannot, since they are written before any target is asked.
func (t terms) keepWitnesses(decisions []Decision) {
	kept := map[catalog.ID]bool{}
	for _, d := range decisions {
		kept[d.ID] = kept[d.ID] || d.Keep
	}
	for _, name := range slices.Sorted(maps.Keys(t.inherited)) {
		witnesses := t.inherited[name].witnesses
		if slices.ContainsFunc(witnesses, func(id catalog.ID) bool { return kept[id] }) {
			continue
		}
		for i, d := range decisions {
			if d.ID == witnesses[0] {
				decisions[i] = keep(d.copy, reasonEarlier, "it is the last backup that records "+name)
				kept[d.ID] = true
			}
		}
	}
}

// warnings say what was inherited, and how to end that.
func (t terms) warnings(place string) (warnings warning.List) {
	var settings []string
	for _, name := range slices.Sorted(maps.Keys(t.inherited)) {
		if name != catalog.Prune {
			settings = append(settings, spell(name, t.inherited[name].value))
		}
	}
	if len(settings) > 0 {
		warnings.Addf("earlier backups in %s record a retention that is not set here, so pruning follows theirs: %s. "+
			"Add these settings to the configuration; to shorten the retention on purpose, give them shorter values",
			place, human.List(settings))
	}
	if _, inherited := t.inherited[catalog.Prune]; inherited {
		warnings.Addf("earlier backups in %s record `prune: false`, so nothing is removed there. "+
			"Set `prune` for this target in the configuration file: false to go on so, or true to prune it", place)
	}
	return warnings
}

// spell writes a setting as the configuration file has it.
func spell(name string, value int64) string {
	switch {
	case value == catalog.Off:
		return name + ": off"
	case name == catalog.KeepMin:
		return fmt.Sprintf("%s: %d", name, value)
	default:
		return name + ": " + human.Duration(time.Duration(value)*time.Second)
	}
}
