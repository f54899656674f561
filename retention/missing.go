package retention

import (
	"cmp"
	"slices"
	"time"
)

// Missing lists the copies that a place lacks and would keep, newest first. It chooses
// from the available backups. The backup with the ID fresh has just been made, and is
// wanted whatever its date.
func Missing(have []Copy, available []Backup, fresh string, p Policy, now time.Time) []Copy {
	have = slices.DeleteFunc(slices.Clone(have), func(c Copy) bool { return c.Broken })
	present := idsOf(have)
	possible := candidates(have, available, p)

	var missing []Copy
	for _, d := range Decide(slices.Concat(have, possible), p, now) {
		if _, isCandidate := slices.BinarySearchFunc(possible, d.Copy, newestFirst); !isCandidate {
			continue
		}
		isFresh := d.ID == fresh
		window := p.Keep[d.Tier]
		youngEnough := isFresh || now.Sub(d.Time) <= window
		tierWantsCopy := window > 0 && youngEnough

		// Outside the windows, a backup that must stay needs only one copy in the place.
		keptAtAnyAge := d.Reason == Pinned || d.Reason == KeepMin
		mustStay := isFresh || keptAtAnyAge
		needsFirstCopy := mustStay && !present[d.ID]

		if tierWantsCopy || needsFirstCopy {
			missing = append(missing, d.Copy)
			present[d.ID] = true
		}
	}
	return missing
}

func idsOf(copies []Copy) map[string]bool {
	ids := map[string]bool{}
	for _, c := range copies {
		ids[c.ID] = true
	}
	return ids
}

// candidates fills each tier's empty slots with the oldest backup that fits, without
// regard to the tier's window. The result is sorted newest first.
func candidates(have []Copy, available []Backup, p Policy) []Copy {
	available = slices.SortedFunc(slices.Values(available), oldestFirst)
	present := idsOf(have)
	var found []Copy
	for i, tier := range p.Takes() {
		isFinestTier := i == 0
		content := contentOf(tier, have)
		for _, b := range available {
			if content.ids[b.ID] {
				continue
			}
			// A pinned backup belongs in every place, even if its slot is taken.
			pinnedButAbsent := b.Pinned && !present[b.ID]
			forced := pinnedButAbsent && isFinestTier
			if forced || content.hasRoomFor(b) {
				found = append(found, Copy{Backup: b, Tier: tier})
				content.add(b)
			}
		}
	}
	slices.SortFunc(found, newestFirst)
	return found
}

func oldestFirst(a, b Backup) int {
	return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.ID, b.ID))
}

// tierContent says which backups one tier holds, and which of its slots they take.
type tierContent struct {
	tier  Tier
	ids   map[string]bool
	slots map[time.Time]bool
}

func contentOf(tier Tier, copies []Copy) tierContent {
	content := tierContent{tier: tier, ids: map[string]bool{}, slots: map[time.Time]bool{}}
	for _, c := range copies {
		if c.Tier == tier {
			content.add(c.Backup)
		}
	}
	return content
}

func (c tierContent) add(b Backup) {
	c.ids[b.ID] = true
	c.slots[c.tier.slot(b.Time)] = true
}

// hasRoomFor reports whether the backup's slot is free. Hourly takes every backup.
func (c tierContent) hasRoomFor(b Backup) bool {
	return c.tier == Hourly || !c.slots[c.tier.slot(b.Time)]
}
