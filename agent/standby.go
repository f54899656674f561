package agent

import (
	"context"
	"slices"
	"time"

	"redoubt/internal/job/poll"
	"redoubt/internal/repo"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/watch/alert"
)

// askStandby reports whether another agent has the job just now. Wrong settings are for the backup to report.
func (a *Agent) askStandby(ctx context.Context) (bool, error) {
	from, err := a.sourceOptions()
	if err != nil {
		return false, nil
	}
	return poll.AskStandby(ctx, from)
}

// onStandby is askStandby for a status, which must come soon even if the server stays busy.
func (a *Agent) onStandby(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	standby, _ := a.askStandby(ctx)
	return standby
}

// dataAlerts are about the data itself, which stays wrong whoever has the job.
var dataAlerts = []alert.Kind{
	alert.Shrunk, alert.RolledBack, alert.SharedName, alert.WrongDataDir, alert.Unreadable, alert.Damaged, alert.DrillFailed,
}

// standBy takes the place of a backup. It sends no heartbeat, which would hide the death of
// the agent on duty. It still looks at the targets, so that its status page stays true.
func (a *Agent) standBy(ctx context.Context, r *repo.Repo) *BackupResult {
	_ = r.List(ctx) // Each place's status has its error.
	a.updateStatus(ctx, r)
	a.work.UpdateState(func(s *workdir.State) { s.Backup.Failed = false })
	report := a.newReporter()
	for _, open := range a.notifier().Open() {
		if !slices.Contains(dataAlerts, open.Kind) {
			report.Resolve(open.Kind, open.Place)
		}
	}
	report.Send(ctx)
	return &BackupResult{Standby: true, Copies: []Shipment{}}
}
