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

// A cron line has five fields. These are the positions of the two day fields.
const (
	cronFields      = 5
	dayOfMonthField = 2
	weekdayField    = 4
)

// starBit is robfig/cron's mark on a field that was written as *.
const starBit = 1 << 63

// Parse reads five cron fields, a word such as @hourly, "@every DURATION" or
// "off". Times are in UTC, unless CRON_TZ=Zone comes first.
func Parse(text string, parseDuration func(string) (time.Duration, error)) (Schedule, error) {
	zone, fields, err := cutZone(strings.Fields(text))
	s := Schedule{text: text, zone: zone}
	if err != nil {
		return s, err
	}
	if len(fields) == 1 && fields[0] == "off" {
		return Schedule{text: text}, nil
	}
	if len(fields) > 1 && fields[0] == "@every" {
		s.every, err = parseDuration(strings.Join(fields[1:], " "))
		if err == nil && s.every < time.Second {
			err = errors.New("@every needs at least 1s")
		}
		return s, err
	}
	s.spec, err = parseCron(text, fields)
	if err != nil {
		return s, err
	}
	firstRun := s.Next(time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC))
	if firstRun.IsZero() {
		return s, fmt.Errorf("%q names a date that never comes", text)
	}
	return s, nil
}

// cutZone returns the time zone that the first field names, or UTC, and the other fields.
func cutZone(fields []string) (zone *time.Location, rest []string, err error) {
	if len(fields) == 0 {
		return time.UTC, fields, nil
	}
	namesZone := strings.HasPrefix(fields[0], "CRON_TZ=") || strings.HasPrefix(fields[0], "TZ=")
	if !namesZone {
		return time.UTC, fields, nil
	}
	_, name, _ := strings.Cut(fields[0], "=")
	zone, err = time.LoadLocation(name)
	if err != nil {
		return nil, nil, fmt.Errorf("%w; write it like CRON_TZ=Europe/Berlin", err)
	}
	return zone, fields[1:], nil
}

// parseCron reads five cron fields or a word such as @hourly. Its errors quote text.
func parseCron(text string, fields []string) (*cron.SpecSchedule, error) {
	isLine := len(fields) == cronFields && !strings.Contains(fields[0], "=")
	isWord := len(fields) == 1 && strings.HasPrefix(fields[0], "@")
	if !isLine && !isWord {
		const format = `%.80q is not a schedule; give five cron fields such as "0 3 * * *", @hourly, @daily or "@every 15m"`
		return nil, fmt.Errorf(format, text)
	}
	if isLine {
		fields[weekdayField] = sundayAsZero(fields[weekdayField])
	}
	parsed, err := cron.ParseStandard(strings.Join(fields, " "))
	if err != nil {
		return nil, fmt.Errorf("%.80q is not a cron line: %w", text, err)
	}
	spec := parsed.(*cron.SpecSchedule)
	if isLine && hasStarredDay(fields) {
		// To crontab, a field like */2 is still a star, so both day fields must match.
		spec.Dom |= starBit
	}
	return spec, nil
}

func hasStarredDay(fields []string) bool {
	return strings.HasPrefix(fields[dayOfMonthField], "*") || strings.HasPrefix(fields[weekdayField], "*")
}

// sundayAsZero rewrites a weekday field for robfig/cron, which knows Sunday only as day 0.
func sundayAsZero(field string) string {
	var items []string
	for item := range strings.SplitSeq(field, ",") {
		items = append(items, expandSunday(item)...)
	}
	return strings.Join(items, ",")
}

// expandSunday lists the days of an item that ends on day 7, such as "5-7" or "fri-sun".
// It returns every other item unchanged.
func expandSunday(item string) []string {
	const sunday = 7
	span, stepText, _ := strings.Cut(item, "/")
	from, to, isRange := strings.Cut(span, "-")
	first := weekdayNumber(from)
	if first < 0 || first > sunday {
		return []string{item}
	}
	endsOnSunday := first == sunday
	if isRange {
		// The range "sun-sun" starts and ends on day 0.
		endsOnNamedSunday := first > 0 && strings.EqualFold(to, "sun")
		endsOnSunday = to == "7" || endsOnNamedSunday
	}
	if !endsOnSunday {
		return []string{item}
	}
	// The upper bound keeps a huge step from overflowing.
	step := min(max(weekdayNumber(stepText), 1), 8)
	var days []string
	for day := first; day <= sunday; day += step {
		days = append(days, strconv.Itoa(day%7))
	}
	return days
}

// weekdayNumber reads a number or the name of a day. It returns -1 for any other word.
func weekdayNumber(word string) int {
	if n, err := strconv.Atoi(word); err == nil {
		return n
	}
	return slices.Index([]string{"sun", "mon", "tue", "wed", "thu", "fri", "sat"}, strings.ToLower(word))
}
