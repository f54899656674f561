package agent

import (
	"context"
	"errors"
	"fmt"
	"time"

	"redoubt/internal/job"
	"redoubt/internal/job/backup"
	"redoubt/internal/repo"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/watch/alert"
)

// checkUnpacks unpacks one new backup a day, and every one after a failure.
func (a *Agent) checkUnpacks(ctx context.Context, r *repo.Repo, fresh *backup.Fresh, report *job.Collector) error {
	last := a.work.ReadState().Unpack
	// Backups that are a day apart must each be checked, whatever their jitter.
	if !last.Failed && a.now().Sub(last.Last).Abs() < 23*time.Hour {
		return nil
	}
	started := time.Now()
	err := backup.CheckUnpacks(ctx, r, fresh, a.keyring())
	if ctx.Err() != nil || errors.Is(err, backup.ErrGone) {
		return nil
	}
	run := a.runSince(started, err)
	a.work.UpdateState(func(s *workdir.State) { run.AddTo(&s.Unpack) })
	if err == nil {
		report.Resolve(alert.Unreadable, "")
	} else {
		report.Find(alert.Unreadable, "", fmt.Sprintf("backup %s was made, but %v", fresh.ID, err))
	}
	return err
}
