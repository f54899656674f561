package retention

import (
	"cmp"
	"slices"
	"time"
)

// Reason says why a copy stays or goes.
type Reason string

// Only Expired removes a copy.
const (
	Pinned    Reason = "pinned"
	Future    Reason = "future"
	InWindow  Reason = "in-window"
	KeepMin   Reason = "keep-min"
	TierOff   Reason = "tier-off"
	BeforeGap Reason = "before-gap"
	Expired   Reason = "expired"
)

// Decision is the fate of one copy.
type Decision struct {
	Copy
	Reason Reason
}

// Decide judges every copy in a place, and returns them newest first. Copies
// that are only too old, but lie before a gap longer than the longest window,
// are BeforeGap: the clock may be wrong, so a person should remove them.
func Decide(copies []Copy, p Policy, now time.Time) []Decision {
	copies = slices.SortedFunc(slices.Values(copies), newestFirst)
	newest := map[string]bool{}
	for _, c := range copies {
		if len(newest) < max(p.Min, 1) && !c.Broken && !InFuture(c.Time, now) {
			newest[c.ID] = true
		}
	}

	decisions := make([]Decision, len(copies))
	limit, later, gap := p.gapLimit(), now, false
	for i, c := range copies {
		if !InFuture(c.Time, now) {
			gap = gap || limit > 0 && later.Sub(c.Time) > limit
			later = c.Time
		}
		window, on := p.Keep[c.Tier]
		reason := Expired
		switch {
		case c.Pinned:
			reason = Pinned
		case InFuture(c.Time, now):
			reason = Future
		case on && window > 0 && now.Sub(c.Time) <= window:
			reason = InWindow
		case newest[c.ID]:
			reason = KeepMin
		case !on:
			reason = TierOff
		case gap:
			reason = BeforeGap
		}
		decisions[i] = Decision{Copy: c, Reason: reason}
	}
	return decisions
}

func newestFirst(a, b Copy) int {
	return cmp.Or(b.Time.Compare(a.Time), cmp.Compare(b.ID, a.ID), cmp.Compare(a.Tier.Period(), b.Tier.Period()))
}
