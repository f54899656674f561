package restore

import (
	"context"
	"time"

	"redoubt/internal/repo"
)

// Hurry lets the next Look go on without a dead target, once some place has the backup that was
// named, or a latest one.
func Hurry(r *repo.Repo, request Request, deadAfter time.Duration) {
	// Any place may hold the data that is closest to a moment.
	if !request.At.IsZero() || request.BeforeFlush {
		return
	}
	hasBackup := func(ctx context.Context) bool {
		if request.ID != "" {
			return r.HasWhole(ctx, request.ID)
		}
		newestFirst := r.IDs()
		return len(newestFirst) > 0 && r.HasWhole(ctx, newestFirst[0])
	}
	r.HurryNextList(repo.Hurry{After: deadAfter, Enough: hasBackup})
}
