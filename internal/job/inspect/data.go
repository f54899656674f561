package inspect

import (
	"context"
	"time"

	"redoubt/internal/repo"
	"redoubt/internal/repo/history"
	"redoubt/internal/watch/alert"
)

// DataFindings says what the places record against their latest data: a pinned loss of keys, a
// pinned rollback, and another server under the same name. It needs no state of this machine.
func DataFindings(ctx context.Context, r *repo.Repo, shrinkLimit float64, now time.Time) []alert.Finding {
	id := history.Latest(r.IDs(), now)
	if id == "" {
		return nil
	}
	latest, err := r.Manifest(ctx, id)
	if err != nil {
		return nil // The places' status says so.
	}
	past := r.TimelineUpTo(ctx, id)
	return []alert.Finding{
		{Kind: alert.Shrunk, Problem: history.ExplainLosses(past.PinnedLosses(latest.Manifest, shrinkLimit), past.HasSegments)},
		{Kind: alert.RolledBack, Problem: past.Pins.ExplainRollbacks()},
		{Kind: alert.SharedName, Problem: past.OtherServer(latest.Manifest)},
	}
}
