package backup

import (
	"time"

	"redoubt/internal/job"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/watch/alert"
)

// The guards find backups that succeed and are of no use: their data is old, too little,
// or from the wrong past.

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

// LossOptions says what counts as a loss of data, and what to do about one.
type LossOptions struct {
	// ShrinkLimit is the share of keys that may vanish.
	ShrinkLimit float64
	// PinUntil is how long the last backup before a loss is kept.
	PinUntil time.Time
	// Following says that there is a journal, or soon will be.
	Following bool
	// KeepsAlert is for the snapshot right after a loss. If a busy server had refilled by then, the
	// alert would end before anybody has seen it.
	KeepsAlert bool
	// ListedAfter is a time before the places were listed. A loss since then may not show.
	ListedAfter time.Time
}

// CheckKeyCount raises or ends the shrunk alert. It returns the pin that the last full
// backup needs, if it needs one. Each place gets that pin as it catches up.
func CheckKeyCount(past *history.Timeline, m *catalog.Manifest, o LossOptions) (wanted history.Pins, report job.Report) {
	// Another server's keys say nothing about this one's.
	if m.Server.WrongDataDir != nil {
		return nil, report
	}
	problem := history.ExplainLosses(past.OpenLosses(m, o.ShrinkLimit), o.Following || past.HasSegments)
	if problem != "" || !o.KeepsAlert {
		report.Findings = []alert.Finding{{Kind: alert.Shrunk, Problem: problem, CheckedAt: o.ListedAfter}}
	}
	if problem != "" {
		report.Warnings.Addf("%s", problem)
	}
	collapse := past.Collapse(m, o.ShrinkLimit)
	if collapse == nil || past.Pins[collapse.LastFull].LastFull {
		return nil, report
	}
	return history.Pins{collapse.LastFull: collapse.Pin(o.PinUntil.Truncate(time.Second))}, report
}

// CheckOrigin raises or ends the alerts about where the data comes from. It returns the pins
// that the last backups before a new rollback or a wrong directory need. The rolled-back alert
// lasts as long as its pin.
func CheckOrigin(past *history.Timeline, m *catalog.Manifest, pinUntil time.Time) (wanted history.Pins, report job.Report) {
	mixed := past.OtherServer(m)
	if mixed != "" {
		report.Warnings.Addf("%s", mixed)
	}
	report.Find(alert.SharedName, "", mixed)

	problem := ""
	if rollback := past.RollbackBefore(m); rollback != nil {
		problem = rollback.Explain()
		report.Warnings.Addf("%s", problem)
		if rollback.Base != "" {
			wanted = history.Pins{rollback.Base: rollback.Pin(pinUntil.Truncate(time.Second))}
		}
	}
	if pinned := past.Pins.With(wanted).ExplainRollbacks(); pinned != "" {
		problem = pinned
	}
	report.Find(alert.RolledBack, "", problem)

	lastGood := checkDataDir(past, m, pinUntil.Truncate(time.Second), &report)
	return wanted.With(lastGood), report
}
