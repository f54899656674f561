package config

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"redoubt/internal/repo/catalog"
)

const (
	day         = 24 * time.Hour
	maxDuration = 200 * 366 * day
)

var (
	durationPart  = regexp.MustCompile(`^(\d+(?:\.\d+)?)\s*([a-z]+)\s*`)
	durationUnits = map[string]time.Duration{
		"ms": time.Millisecond,
		"s":  time.Second, "sec": time.Second, "second": time.Second,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute,
		"h": time.Hour, "hr": time.Hour, "hour": time.Hour,
		"d": day, "day": day,
		"w": 7 * day, "week": 7 * day,
		"mo": 31 * day, "month": 31 * day,
		"y": 366 * day, "year": 366 * day,
	}
)

// ParseDuration reads 90s, 48h, 1d12h or "60 days". Months and years have
// their greatest length, so that a window is never shorter than it was meant.
func ParseDuration(text string) (time.Duration, error) {
	rest := strings.ToLower(strings.TrimSpace(text))
	if rest == "0" {
		return 0, nil
	}
	var total float64
	for {
		part := durationPart.FindStringSubmatch(rest)
		if part == nil {
			return 0, expected(text, "a number with a unit, such as 90s, 15m, 48h, 60d, 8w, 12mo or 1y")
		}
		unit, known := durationUnit(part[2])
		n, _ := strconv.ParseFloat(part[1], 64)
		total += n * float64(unit)
		if !known || total > float64(maxDuration) {
			return 0, expected(text, "at most 200 years, in s, m, h, d, w, mo or y")
		}
		rest = rest[len(part[0]):]
		if rest == "" {
			return time.Duration(total), nil
		}
	}
}

// durationUnit looks up a unit, in the singular or the plural.
func durationUnit(name string) (time.Duration, bool) {
	if unit, ok := durationUnits[name]; ok {
		return unit, true
	}
	unit, ok := durationUnits[strings.TrimSuffix(name, "s")]
	return unit, ok
}

func parseSize(text string) (int64, error) {
	n, err := humanize.ParseBytes(strings.TrimSuffix(text, "/s"))
	// The library drops commas, which would turn 1,5MB into 15MB.
	valid := n <= math.MaxInt64 && !strings.Contains(text, ",")
	if err != nil || !valid {
		return 0, expected(text, "a number of bytes, such as 500KB, 1.5MB or 10MiB")
	}
	return int64(n), nil
}

// ParseTime reads a time as people type it. A time without a zone is in the zone
// of now, so callers show the result with its zone.
func ParseTime(text string, now time.Time) (time.Time, error) {
	clean := strings.ToUpper(strings.Join(strings.Fields(text), " "))
	if clean == "NOW" {
		return now, nil
	}
	if span, ok := strings.CutSuffix(clean, " AGO"); ok {
		d, err := ParseDuration(span)
		return now.Add(-d), err
	}
	if seconds, ok := strings.CutPrefix(clean, "@"); ok {
		if n, err := strconv.ParseInt(seconds, 10, 36); err == nil {
			return time.Unix(n, 0).UTC(), nil
		}
	}
	if at, err := time.Parse(catalog.StampLayout, clean); err == nil {
		return at, nil
	}
	// Other zone names are refused: many are ambiguous, and Go reads unknown ones as UTC.
	clean = strings.NewReplacer(" UTC", "Z", " GMT", "Z", " +", "+", " -", "-", "T", " ").Replace(clean)
	for _, layout := range []string{time.DateTime, "2006-01-02 15:04", time.DateOnly} {
		for _, zone := range []string{"", "Z07:00", "Z0700", "Z07"} {
			if at, err := time.ParseInLocation(layout+zone, clean, now.Location()); err == nil {
				return at, nil
			}
		}
	}
	return time.Time{}, expected(text,
		`a time such as "2026-12-21 09:00", 2026-12-21T09:00:00Z, "2026-12-21 09:00 +01:00" or "2h ago"`)
}
