package history

import (
	"time"

	"redoubt/internal/format/segment"
)

const (
	// minDeleted keeps a server with a handful of keys from raising alerts all day.
	minDeleted = 10
	// maxPause is the longest pause between the batches of one deletion.
	maxPause = time.Minute
)

// keyCounts are counts of one line, oldest first.
type keyCounts []segment.KeyCount

func (c keyCounts) latest() segment.KeyCount { return c[len(c)-1] }

// removed is how far the keys fell between two counts, other than by expiry. Keys that came and
// expired in between explain no fall.
func removed(before, after segment.KeyCount) int64 {
	expired := min(after.Expired-before.Expired, before.Expiring)
	return before.Keys - after.Keys - expired
}

func fellBeyond(limit float64, before, after segment.KeyCount) bool {
	return float64(removed(before, after)) > limit*float64(before.Keys)
}

func isMassDeletion(limit float64, before, after segment.KeyCount) bool {
	return removed(before, after) >= minDeleted && fellBeyond(limit, before, after)
}

// peakOfDeletion is the count from which a mass deletion has removed most. Of equals it is the latest.
func (c keyCounts) peakOfDeletion(limit float64) (peak segment.KeyCount, found bool) {
	now := c.latest()
	for _, count := range c {
		if isMassDeletion(limit, count, now) && (!found || removed(count, now) >= removed(peak, now)) {
			peak = count
			found = true
		}
	}
	return peak, found
}

// beforeDeletion is the last count before the mass deletion that the counts end with. Going back
// to an earlier peak would give up the good writes since then.
func (c keyCounts) beforeDeletion(limit float64) (_ segment.KeyCount, found bool) {
	start := c[c.startOfFall()]
	if isMassDeletion(limit, start, c.latest()) {
		return start, true
	}
	return c.peakOfDeletion(limit)
}

// startOfFall is the index of the last count before the keys began to fall.
func (c keyCounts) startOfFall() int {
	const noise = 0.01
	start := len(c) - 1
	for {
		peak := start
		for i := start - 1; i >= 0 && c[start].At.Sub(c[i+1].At) < maxPause; i-- {
			if removed(c[i], c[start]) > removed(c[peak], c[start]) {
				peak = i
			}
		}
		if float64(removed(c[peak], c[start])) <= noise*float64(c[peak].Keys) {
			return start
		}
		start = peak
	}
}
