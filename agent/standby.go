package agent

import (
	"context"
	"time"

	"redoubt/internal/config"
	"redoubt/internal/redis/conn"
	"redoubt/internal/watch/alert"
)

// standsBy reports whether another agent has the job just now. A server that
// cannot be asked is for the backup to report.
func (a *Agent) standsBy(ctx context.Context) bool {
	from, err := a.sourceOptions()
	if err != nil || a.cfg.Role != config.RolePrimary {
		return false
	}
	// A server that hangs must end in a failed backup, not in silence.
	ctx, cancel := context.WithTimeout(ctx, min(from.Timeout, time.Minute))
	defer cancel()
	server := conn.Connect(from.Address)
	defer server.Close()
	info, err := server.Await(ctx, "the server's role to settle", func(i conn.Info) bool { return !i.MayBeDeposed() })
	return err == nil && info.IsReplica()
}

// standBy sends no heartbeat, which would hide the death of the agent on duty.
// It still looks at the targets, so that its status page stays true.
func (j *job) standBy(ctx context.Context) *BackupResult {
	_ = j.listAll(ctx) // each place's status has its error
	j.survey(ctx)
	j.updateState(func(st *state) { st.Backup.Failed = false })
	for _, open := range j.notifier().Open() {
		// What is wrong with the data itself stays wrong.
		if open.Kind != alert.Shrunk && open.Kind != alert.Damaged && open.Kind != alert.DrillFailed {
			j.find(open.Kind, open.Place, "")
		}
	}
	j.report(ctx)
	return &BackupResult{Standby: true, Copies: []Shipment{}}
}
