package web

import (
	"slices"
	"time"

	"redoubt/agent"
	"redoubt/internal/catalog"
)

// maxFlushRows keeps a test server's endless flushes from filling the page.
const maxFlushRows = 10

// reach is a window of the journal, in which any second can be restored.
type reach struct {
	From, To, Command string
	Flushes           []flushRow
}

type flushRow struct {
	catalog.Flush
	At, Restore string
}

// newReaches lists the windows, and the flushes in each, newest first.
func newReaches(o agent.Overview) (all []reach) {
	command := func(options string, at time.Time) string {
		return "redoubt restore " + options + at.UTC().Format(time.RFC3339) + settingFlags(o) + " --dir DIR"
	}
	for _, w := range slices.Backward(o.Windows) {
		r := reach{From: w.From.UTC().Format(time.DateTime), To: w.To.UTC().Format(time.DateTime), Command: command("--at ", w.To)}
		for _, f := range slices.Backward(w.Flushes[max(0, len(w.Flushes)-maxFlushRows):]) {
			r.Flushes = append(r.Flushes, flushRow{f, f.Time.UTC().Format(time.DateTime), command("--before-flush --at ", f.Time)})
		}
		all = append(all, r)
	}
	return all
}
