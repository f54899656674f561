// Package human writes values the way messages and pages show them.
package human

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// Size writes a number of bytes, such as "1.5 MiB". A negative one is "0 B".
func Size(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }

// Duration writes a duration as settings spell it, such as "48h" or "60d".
func Duration(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d >= 3*day:
		return fmt.Sprintf("%gd", math.Round(d.Hours()/2.4)/10)
	case d >= time.Hour:
		return fmt.Sprintf("%.3gh", d.Hours())
	default:
		return d.Round(time.Second).String()
	}
}

// List joins words with commas.
func List[T ~string](words []T) string {
	texts := make([]string, len(words))
	for i, word := range words {
		texts[i] = string(word)
	}
	return strings.Join(texts, ", ")
}

// Error is an error's text, or empty for nil.
func Error(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
