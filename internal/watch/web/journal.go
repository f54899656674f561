package web

import (
	"slices"
	"time"

	"redoubt/internal/format/segment"
)

// maxFlushRows keeps a test server's endless flushes from filling the page.
const maxFlushRows = 10

// journalWindow is a period of the journal in which any second can be restored.
type journalWindow struct {
	From, To, Command string
	Flushes           []flushRow
	// Omitted counts the flushes beyond maxFlushRows.
	Omitted int
}

// flushRow is a flush, with the command that restores the data from before the flush.
type flushRow struct {
	segment.Flush
	At, Restore string
}

// newJournalWindows lists the windows, and the flushes in each window, newest first.
func newJournalWindows(o Overview) []journalWindow {
	flags := settingFlags(o)
	var windows []journalWindow
	for _, w := range slices.Backward(o.Windows) {
		omitted := max(0, len(w.Flushes)-maxFlushRows)
		windows = append(windows, journalWindow{
			From:    momentText(w.From),
			To:      momentText(w.To),
			Command: restoreAtCommand("--at", w.To, flags),
			Flushes: newFlushRows(w.Flushes[omitted:], flags),
			Omitted: omitted,
		})
	}
	return windows
}

func newFlushRows(flushes []segment.Flush, flags string) []flushRow {
	var rows []flushRow
	for i, f := range slices.Backward(flushes) {
		restore := restoreAtCommand("--before-flush --at", f.Time, flags)
		// --before-flush stops before the last flush of the given second. To stop
		// before an earlier flush of that second, restore the second before.
		nextInSameSecond := i+1 < len(flushes) && flushes[i+1].Time.Unix() == f.Time.Unix()
		if nextInSameSecond {
			restore = restoreAtCommand("--at", f.Time.Add(-time.Second), flags)
		}
		rows = append(rows, flushRow{Flush: f, At: momentText(f.Time), Restore: restore})
	}
	return rows
}

func restoreAtCommand(options string, at time.Time, flags string) string {
	return "redoubt restore " + options + " " + at.UTC().Format(time.RFC3339) + flags + " --dir DIR"
}
