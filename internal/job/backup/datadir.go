package backup

import (
	"context"
	"time"

	"redoubt/internal/job"
	"redoubt/internal/redis/source"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/watch/alert"
)

// checkDataDir raises or ends the wrong-data-dir alert. It returns the pin that the last good
// backup needs, which each further wrong backup renews.
func checkDataDir(past *history.Timeline, m *catalog.Manifest, pinUntil time.Time, report *job.Report) history.Pins {
	problem := past.ExplainWrongDataDir(m)
	report.Find(alert.WrongDataDir, "", problem)
	if problem == "" {
		return nil
	}
	report.Warnings.Addf("%s", problem)
	return past.PinLastGood(m, "the last backup before the data directory was wrong", pinUntil)
}

// knownWrongDataDir gives the last backup's mark to a snapshot of the same directory, if the
// server could not be asked. A server that is down does not make the directory right.
func knownWrongDataDir(snap *source.Snapshot, last *catalog.Manifest) *catalog.WrongDataDir {
	if !snap.ServerDown || last == nil {
		return nil
	}
	wrong := last.Server.WrongDataDir
	if wrong == nil || wrong.Dir != snap.ServerDir {
		return nil
	}
	return wrong
}

// lastLocal is the manifest of this agent's newest backup, or nil.
func lastLocal(ctx context.Context, r *repo.Repo, now time.Time) *catalog.Manifest {
	id := history.Latest(r.Local().Listing().IDs(), now)
	if id == "" {
		return nil
	}
	last, err := r.Manifest(ctx, id)
	if err != nil {
		return nil // A scrub reports that.
	}
	return last.Manifest
}
