package web

import (
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
)

const day = 24 * time.Hour

// clockText writes a time to the minute.
func clockText(at time.Time) string { return at.UTC().Format("2006-01-02 15:04") }

// momentText writes a time to the second.
func momentText(at time.Time) string { return at.UTC().Format(time.DateTime) }

func countText(n int, noun string) string { return english.Plural(n, noun, "") }

func keysWithCommas(keys *int64) string {
	if keys == nil {
		return "unknown"
	}
	return humanize.Comma(*keys)
}

// spanText writes a duration in one unit, rounded down.
func spanText(d time.Duration) string {
	switch {
	case d >= 3*day:
		return fmt.Sprintf("%d days", d/day)
	case d >= 2*time.Hour:
		return fmt.Sprintf("%d h", d/time.Hour)
	case d >= 2*time.Minute:
		return fmt.Sprintf("%d min", d/time.Minute)
	}
	return fmt.Sprintf("%d s", d/time.Second)
}

func secondsText(seconds float64) string {
	if seconds < 10 {
		return fmt.Sprintf("%.2f s", seconds)
	}
	return spanText(time.Duration(seconds * float64(time.Second)))
}

func relativeText(at, now time.Time) string {
	if at.After(now) {
		return "in " + spanText(at.Sub(now))
	}
	return spanText(now.Sub(at)) + " ago"
}

var plainWord = regexp.MustCompile(`^[A-Za-z0-9_./:@%+,-]+$`)

// shellWord quotes a word for a POSIX shell, if the word needs quotes.
func shellWord(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
