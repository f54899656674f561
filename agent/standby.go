package agent

import (
	"context"
	"slices"
	"time"

	"redoubt/internal/config"
	"redoubt/internal/redis/conn"
	"redoubt/internal/repo"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/watch/alert"
)

// onStandby reports whether another agent has the job just now. A server that cannot be
// asked is for the backup to report.
func (a *Agent) onStandby(ctx context.Context) bool {
	from, err := a.sourceOptions()
	if err != nil || a.cfg.Role != config.RolePrimary {
		return false
	}
	// A server that hangs must end in a failed backup, and not in silence.
	ctx, cancel := context.WithTimeout(ctx, min(from.Timeout, time.Minute))
	defer cancel()
	server := conn.Connect(from.Address)
	defer server.Close()
	info, err := server.Await(ctx, "the server's role to settle", func(i conn.Info) bool { return !i.MayBeDeposed() })
	return err == nil && info.IsReplica()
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
