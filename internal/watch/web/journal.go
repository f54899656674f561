package web

import (
	"slices"
	"time"

	"redoubt/agent"
	"redoubt/internal/format/segment"
)

// maxFlushRows keeps a test server's endless flushes from filling the page.
const maxFlushRows = 10

// reach is a window of the journal, in which any second can be restored.
type reach struct {
	From, To, Command string
	Flushes           []flushRow
	// Omitted counts the flushes beyond maxFlushRows.
	Omitted int
}

type flushRow struct {
	segment.Flush
	At, Restore string
}

// newReaches lists the windows, and the flushes in each, newest first.
func newReaches(o agent.Overview) (all []reach) {
	command := func(options string, at time.Time) string {
		return "redoubt restore " + options + at.UTC().Format(time.RFC3339) + settingFlags(o) + " --dir DIR"
	}
	for _, w := range slices.Backward(o.Windows) {
		r := reach{From: momentText(w.From), To: momentText(w.To), Command: command("--at ", w.To), Omitted: max(0, len(w.Flushes)-maxFlushRows)}
		shown := w.Flushes[r.Omitted:]
		for i, f := range slices.Backward(shown) {
			restore := command("--before-flush --at ", f.Time)
			// That would stop before the last flush of the second, which is after this one.
			if i+1 < len(shown) && shown[i+1].Time.Unix() == f.Time.Unix() {
				restore = command("--at ", f.Time.Add(-time.Second))
			}
			r.Flushes = append(r.Flushes, flushRow{f, momentText(f.Time), restore})
		}
		all = append(all, r)
	}
	return all
}
