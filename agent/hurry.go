package agent

import (
	"context"
	"time"

	"redoubt/internal/job/restore"
	"redoubt/internal/repo"
)

// This file says which jobs go on without a dead target, before its retry-for is over.

// deadAfter is how long those jobs wait for a target that is silent or failing.
const deadAfter = 8 * time.Second

// hurryList goes on once there is a backup to show.
func hurryList(r *repo.Repo) {
	hasBackups := func(context.Context) bool { return len(r.IDs()) > 0 }
	r.HurryNextList(repo.Hurry{After: deadAfter, Enough: hasBackups})
}

// hurryRestore goes on once some place has the backup that was named, or a latest one.
func hurryRestore(r *repo.Repo, request restore.Request, ifEmpty bool) {
	// Any place may hold the data that is closest to a moment.
	seeksMoment := !request.At.IsZero() || request.BeforeFlush
	// With --if-empty, the server starts on the result before anyone reads a warning.
	if seeksMoment || ifEmpty {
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
