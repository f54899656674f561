package retention

import (
	"cmp"
	"slices"
	"time"
)

// Reason says why a copy stays or goes.
type Reason string

// These are the reasons. Only Expired removes a copy.
const (
	Pinned    Reason = "pinned"
	Future    Reason = "future"
	InWindow  Reason = "in-window"
	KeepMin   Reason = "keep-min"
	TierOff   Reason = "tier-off"
	BeforeGap Reason = "before-gap"
	Expired   Reason = "expired"
)

// Decision says whether one copy stays, and why.
type Decision struct {
	Copy
	Reason Reason
}

// Decide returns a decision for every copy in a place, newest first.
//
// A copy that would expire gets BeforeGap instead if it lies before a gap between
// backups that is longer than the longest window. Such a gap may mean that the clock
// is wrong, so a person should remove the copy.
func Decide(copies []Copy, p Policy, now time.Time) []Decision {
	copies = slices.SortedFunc(slices.Values(copies), newestFirst)
	newest := newestGoodIDs(copies, max(p.Min, 1), now)
	gapIndex := firstBeforeGap(copies, p.gapLimit(), now)

	decisions := make([]Decision, len(copies))
	for i, c := range copies {
		window, tierOn := p.Keep[c.Tier]
		inWindow := window > 0 && now.Sub(c.Time) <= window
		reason := Expired
		switch {
		case c.Pinned:
			reason = Pinned
		case InFuture(c.Time, now):
			reason = Future
		case inWindow:
			reason = InWindow
		case newest[c.ID]:
			reason = KeepMin
		case !tierOn:
			reason = TierOff
		case i >= gapIndex:
			reason = BeforeGap
		}
		decisions[i] = Decision{Copy: c, Reason: reason}
	}
	return decisions
}

// newestGoodIDs returns the IDs of the n newest backups that have a copy which is
// neither broken nor in the future. The copies must be sorted newest first.
func newestGoodIDs(copies []Copy, n int, now time.Time) map[string]bool {
	ids := map[string]bool{}
	for _, c := range copies {
		good := !c.Broken && !InFuture(c.Time, now)
		if good && len(ids) < n {
			ids[c.ID] = true
		}
	}
	return ids
}

// firstBeforeGap returns the index of the first copy that is followed in time by a gap
// longer than limit. It returns len(copies) if there is no such gap, or if limit is zero.
// The copies must be sorted newest first.
func firstBeforeGap(copies []Copy, limit time.Duration, now time.Time) int {
	if limit == 0 {
		return len(copies)
	}
	later := now
	for i, c := range copies {
		if InFuture(c.Time, now) {
			continue
		}
		if later.Sub(c.Time) > limit {
			return i
		}
		later = c.Time
	}
	return len(copies)
}

func newestFirst(a, b Copy) int {
	return cmp.Or(
		b.Time.Compare(a.Time),
		cmp.Compare(b.ID, a.ID),
		cmp.Compare(a.Tier.Period(), b.Tier.Period()),
	)
}
