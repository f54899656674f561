package retention

import (
	"cmp"
	"slices"
	"time"
)

// Missing lists the copies that a place lacks and would keep, newest first,
// given the backups that can be had. The backup named fresh has just been made,
// and is wanted whatever its date.
func Missing(have []Copy, available []Backup, fresh string, p Policy, now time.Time) []Copy {
	have = slices.DeleteFunc(slices.Clone(have), func(c Copy) bool { return c.Broken })
	present := map[string]bool{}
	for _, c := range have {
		present[c.ID] = true
	}
	wanted := candidates(have, available, p)

	var missing []Copy
	for _, d := range Decide(slices.Concat(have, wanted), p, now) {
		if _, isNew := slices.BinarySearchFunc(wanted, d.Copy, newestFirst); !isNew {
			continue
		}
		everyCopy := p.Keep[d.Tier] > 0 && (d.ID == fresh || now.Sub(d.Time) <= p.Keep[d.Tier])
		oneCopy := !present[d.ID] && (d.ID == fresh || d.Reason == Pinned || d.Reason == KeepMin)
		if everyCopy || oneCopy {
			missing = append(missing, d.Copy)
			present[d.ID] = true
		}
	}
	return missing
}

// candidates fills each tier's empty slots with the first backup that fits,
// without regard to age. The result is sorted newest first.
func candidates(have []Copy, available []Backup, p Policy) []Copy {
	available = slices.SortedFunc(slices.Values(available), func(a, b Backup) int {
		return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.ID, b.ID))
	})
	present := map[string]bool{}
	for _, c := range have {
		present[c.ID] = true
	}
	var wanted []Copy
	for i, tier := range p.Takes() {
		ids, slots := map[string]bool{}, map[time.Time]bool{}
		for _, c := range have {
			if c.Tier == tier {
				ids[c.ID], slots[tier.slot(c.Time)] = true, true
			}
		}
		for _, b := range available {
			// A pinned backup belongs in every place, even if its slot is taken.
			homeless := b.Pinned && i == 0 && !present[b.ID]
			if !ids[b.ID] && (tier == Hourly || homeless || !slots[tier.slot(b.Time)]) {
				wanted = append(wanted, Copy{Backup: b, Tier: tier})
				ids[b.ID], slots[tier.slot(b.Time)] = true, true
			}
		}
	}
	slices.SortFunc(wanted, newestFirst)
	return wanted
}
