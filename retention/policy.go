// Package retention decides which copies of a backup a place should hold. It
// does no I/O and reads no clock: the same input always gives the same answer.
package retention

import (
	"slices"
	"time"
)

// Tier is a directory of backups with a retention window of its own.
type Tier string

// Hourly holds every backup; the others hold one for each UTC day, ISO week or
// calendar month.
const (
	Hourly  Tier = "hourly"
	Daily   Tier = "daily"
	Weekly  Tier = "weekly"
	Monthly Tier = "monthly"
)

// Tiers lists the tiers, finest first.
func Tiers() []Tier { return []Tier{Hourly, Daily, Weekly, Monthly} }

const day = 24 * time.Hour

// Period is the longest time for which one backup stands in this tier. It is
// zero for Hourly, which follows the schedule.
func (t Tier) Period() time.Duration {
	switch t {
	case Daily:
		return day
	case Weekly:
		return 7 * day
	case Monthly:
		return 31 * day
	default:
		return 0
	}
}

// slot is the start of the day, week or month in which at falls.
func (t Tier) slot(at time.Time) time.Time {
	start := at.UTC().Truncate(day)
	switch t {
	case Weekly:
		daysSinceMonday := (int(start.Weekday()) + 6) % 7
		return start.AddDate(0, 0, -daysSinceMonday)
	case Monthly:
		return start.AddDate(0, 0, 1-start.Day())
	default:
		return start
	}
}

// Policy is one place's retention settings.
type Policy struct {
	// Keep is each tier's window. A tier without an entry is off: it gets no new
	// copies and loses no copies, so that a forgotten flag cannot wipe the tier.
	Keep map[Tier]time.Duration
	// Only limits the tiers that get new copies. Empty means all.
	Only []Tier
	// Min is how many of the newest backups stay whatever their age. At least one stays.
	Min int
}

// Takes lists the tiers that get new copies, finest first.
func (p Policy) Takes() []Tier {
	return slices.DeleteFunc(Tiers(), func(t Tier) bool {
		_, on := p.Keep[t]
		excluded := len(p.Only) > 0 && !slices.Contains(p.Only, t)
		return !on || excluded
	})
}

// gapLimit is the longest pause between backups that does not suggest a wrong
// clock. It is zero when no window is set, since the clock then decides nothing.
func (p Policy) gapLimit() time.Duration {
	var longest time.Duration
	for _, window := range p.Keep {
		longest = max(longest, window)
	}
	takes := p.Takes()
	if longest == 0 || len(takes) == 0 {
		return longest
	}
	// The normal interval between the place's backups must not look like a gap.
	return max(longest, time.Hour, 2*takes[0].Period())
}

// Backup is one snapshot, wherever it is.
type Backup struct {
	ID     string
	Time   time.Time
	Pinned bool
}

// Copy is a backup in one tier of one place.
type Copy struct {
	Backup
	Tier Tier
	// Broken copies cannot be restored, so they never count as good copies.
	Broken bool
}

// maxClockDrift is how far the clocks of two machines may differ without being wrong.
const maxClockDrift = 10 * time.Minute

// InFuture reports whether at is further ahead of now than clock drift can explain.
func InFuture(at, now time.Time) bool { return at.Sub(now) > maxClockDrift }
