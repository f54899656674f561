// Package schedule reads cron lines as crontab does. robfig/cron parses them;
// this package mends where it differs: weekday 7, starred days, daylight saving.
package schedule

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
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

// star is robfig/cron's mark on a field that was written as *.
const star = 1 << 63

// Parse reads five cron fields, a word such as @hourly, "@every DURATION" or
// "off". Times are in UTC, unless CRON_TZ=Zone comes first.
func Parse(text string, parseDuration func(string) (time.Duration, error)) (Schedule, error) {
	s, fields := Schedule{text: text, zone: time.UTC}, strings.Fields(text)
	if len(fields) > 0 && (strings.HasPrefix(fields[0], "CRON_TZ=") || strings.HasPrefix(fields[0], "TZ=")) {
		_, name, _ := strings.Cut(fields[0], "=")
		var err error
		if s.zone, err = time.LoadLocation(name); err != nil {
			return s, fmt.Errorf("%w; write it like CRON_TZ=Europe/Berlin", err)
		}
		fields = fields[1:]
	}
	switch {
	case len(fields) == 1 && fields[0] == "off":
		return Schedule{text: text}, nil
	case len(fields) > 1 && fields[0] == "@every":
		var err error
		if s.every, err = parseDuration(strings.Join(fields[1:], " ")); err == nil && s.every < time.Second {
			err = errors.New("@every needs at least 1s")
		}
		return s, err
	case len(fields) == 5 && !strings.Contains(fields[0], "="):
		fields[4] = sundayAsZero(fields[4])
	case len(fields) != 1 || !strings.HasPrefix(fields[0], "@"):
		return s, fmt.Errorf(`%.80q is not a schedule; give five cron fields such as "0 3 * * *", @hourly, @daily or "@every 15m"`, text)
	}
	parsed, err := cron.ParseStandard(strings.Join(fields, " "))
	if err != nil {
		return s, fmt.Errorf("%.80q is not a cron line: %w", text, err)
	}
	s.spec = parsed.(*cron.SpecSchedule)
	// To crontab, a field like */2 is still a star: both day fields must match then.
	if len(fields) == 5 && (fields[2][0] == '*' || fields[4][0] == '*') {
		s.spec.Dom |= star
	}
	if s.Next(time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)).IsZero() {
		return s, fmt.Errorf("%q names a date that never comes", text)
	}
	return s, nil
}

// sundayAsZero spells out the items of a weekday field that end in 7 or sun.
func sundayAsZero(field string) string {
	number := func(word string) int {
		if n, err := strconv.Atoi(word); err == nil {
			return n
		}
		return slices.Index([]string{"sun", "mon", "tue", "wed", "thu", "fri", "sat"}, strings.ToLower(word))
	}
	var items []string
	for item := range strings.SplitSeq(field, ",") {
		span, stepText, _ := strings.Cut(item, "/")
		from, to, isRange := strings.Cut(span, "-")
		first, step := number(from), max(number(stepText), 1)
		if endsOnSunday := first == 7 && !isRange || isRange && (to == "7" || first > 0 && strings.EqualFold(to, "sun")); !endsOnSunday || first < 0 || first > 7 {
			items = append(items, item)
			continue
		}
		for d := first; d <= 7; d += min(step, 8) {
			items = append(items, strconv.Itoa(d%7))
		}
	}
	return strings.Join(items, ",")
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
	case s.spec.Hour&(1<<24-1) == 1<<24-1:
		// What runs every hour keeps its pace through a change of the clocks.
		return s.spec.Next(last.In(s.zone))
	}
	// Others go by the wall clock, on which each time comes exactly once a day.
	for wall := wallClock(last.In(s.zone)).Add(-3 * time.Hour); ; {
		if wall = s.spec.Next(wall); wall.IsZero() {
			return wall
		}
		if at := s.instant(wall); at.After(last) {
			return at
		}
	}
}

func wallClock(t time.Time) time.Time { return inZone(t, time.UTC) }

func inZone(t time.Time, zone *time.Location) time.Time {
	return time.Date(t.Year(), t.Month(), t.Day(), t.Hour(), t.Minute(), t.Second(), 0, zone)
}

// instant maps a time that the clocks skip to the moment of the change.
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

// Period is the longest pause between runs, such as a weekend's.
func (s Schedule) Period(now time.Time) time.Duration {
	if s.spec == nil {
		return s.every
	}
	var longest time.Duration
	// A week back and ahead, and two runs at least, shows every kind of pause
	// that matters now.
	const week = 7 * 24 * time.Hour
	at := s.Next(now.Add(-week))
	// The present pause may have begun earlier still.
	for back := 2 * week; at.After(now) && back <= 256*week; back *= 2 {
		at = s.Next(now.Add(-back))
	}
	for runs := 0; runs < 2 || at.Before(now.Add(week)); runs++ {
		next := s.Next(at)
		if next.IsZero() {
			break
		}
		longest, at = max(longest, next.Sub(at)), next
	}
	return longest
}
