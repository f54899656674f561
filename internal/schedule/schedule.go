// Package schedule reads cron lines as crontab does. robfig/cron parses the lines. This
// package corrects the three points where robfig/cron differs from crontab: weekday 7,
// day fields that start with a star, and daylight saving time.
package schedule

import (
	"time"

	"github.com/robfig/cron/v3"
)

// Schedule says when a job is due. The zero value is never due.
type Schedule struct {
	text  string
	every time.Duration
	spec  *cron.SpecSchedule
	zone  *time.Location
}

func (s Schedule) String() string { return s.text }

// Off reports whether the schedule is never due.
func (s Schedule) Off() bool { return s.every == 0 && s.spec == nil }

// Next is the first due time after last. It is zero if there is none.
func (s Schedule) Next(last time.Time) time.Time {
	switch {
	case s.Off():
		return time.Time{}
	case s.every > 0:
		return last.Add(s.every)
	case s.runsEveryHour():
		// A job that runs every hour keeps its pace when the clocks change.
		return s.spec.Next(last.In(s.zone))
	default:
		return s.nextByWallClock(last)
	}
}

func (s Schedule) runsEveryHour() bool {
	const allHours = 1<<24 - 1
	return s.spec.Hour&allHours == allHours
}

// nextByWallClock is Next on the wall clock, where each time of day comes exactly once a day.
func (s Schedule) nextByWallClock(last time.Time) time.Time {
	// The search starts early, because the clocks may have changed just before last.
	wall := wallClock(last.In(s.zone)).Add(-3 * time.Hour)
	for {
		wall = s.spec.Next(wall)
		if wall.IsZero() {
			return wall
		}
		at := s.instant(wall)
		if at.After(last) {
			return at
		}
	}
}

// wallClock returns what a clock shows at t, as a time in UTC, which has no daylight saving.
func wallClock(t time.Time) time.Time { return inZone(t, time.UTC) }

// inZone returns the same date and time of day in another zone.
func inZone(t time.Time, zone *time.Location) time.Time {
	return time.Date(t.Year(), t.Month(), t.Day(), t.Hour(), t.Minute(), t.Second(), 0, zone)
}

// instant returns the moment at which the schedule's clock shows wall. For a time that
// the clocks skip, it returns the moment at which they change.
func (s Schedule) instant(wall time.Time) time.Time {
	at := inZone(wall, s.zone)
	start, end := at.ZoneBounds()
	switch wallClock(at).Compare(wall) {
	case -1:
		return end
	case 1:
		return start
	}
	return at
}

// Period is the longest pause between runs, such as the pause over a weekend.
func (s Schedule) Period(now time.Time) time.Duration {
	if s.spec == nil {
		return s.every
	}
	var longest time.Duration
	// The runs from a week ago to a week ahead, and at least two runs, show every kind
	// of pause that matters now.
	const week = 7 * 24 * time.Hour
	at := s.Next(now.Add(-week))
	// The present pause may have begun more than a week ago.
	for back := 2 * week; at.After(now) && back <= 256*week; back *= 2 {
		at = s.Next(now.Add(-back))
	}
	for runs := 0; runs < 2 || at.Before(now.Add(week)); runs++ {
		next := s.Next(at)
		if next.IsZero() {
			break
		}
		longest = max(longest, next.Sub(at))
		at = next
	}
	return longest
}
