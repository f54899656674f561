package backup

import (
	"fmt"
	"time"

	"redoubt/internal/job"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/watch/alert"
)

// The guards find backups that succeed and are of no use: their data is old, or too little.

// CheckAge raises or ends the stale alert. A dump that is filed under an earlier date says
// nothing about the present, so it only draws the warning.
func CheckAge(m *catalog.Manifest, maxAge time.Duration, backdated bool) (report job.Report) {
	problem := history.Staleness(m, m.ID.Time(), maxAge)
	if problem != "" {
		report.Warnings.Addf("%s", problem)
	}
	if !backdated {
		report.Find(alert.Stale, "", problem)
	}
	return report
}

// KeyCountOptions says what counts as a collapse in keys, and what to do about one.
type KeyCountOptions struct {
	// ShrinkLimit is the share of keys that may vanish.
	ShrinkLimit float64
	// PinUntil is how long the last full backup is kept.
	PinUntil time.Time
	// Following says that there is a journal, or soon will be.
	Following bool
}

// CheckKeyCount raises or ends the shrunk alert. It returns the pin that the last full
// backup needs, if it needs one. Each place gets that pin as it catches up.
func CheckKeyCount(past *history.Timeline, m *catalog.Manifest, o KeyCountOptions) (wanted history.Pins, report job.Report) {
	collapse := past.Collapse(m, o.ShrinkLimit)
	if collapse == nil {
		report.Find(alert.Shrunk, "", "")
		return nil, report
	}
	problem := fmt.Sprintf("%s. That is pinned; if the loss was meant, `redoubt unpin %s` ends this alert",
		collapse.Explain(o.Following || past.HasSegments), collapse.LastFull)
	report.Warnings.Addf("%s", problem)
	report.Find(alert.Shrunk, "", problem)

	pin := collapse.Pin(o.PinUntil.Truncate(time.Second))
	old, pinned := past.Pins[collapse.LastFull]
	outlastsManualPin := !old.LastFull && pin.Outlasts(old)
	if pinned && !outlastsManualPin {
		return nil, report
	}
	return history.Pins{collapse.LastFull: pin}, report
}
