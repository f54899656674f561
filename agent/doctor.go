package agent

import (
	"context"

	"redoubt/internal/diagnosis"
	"redoubt/internal/job/doctor"
	"redoubt/internal/job/inspect"
)

// Doctor tries the whole set-up. It asks the server for no save, and fails only
// on what would stop or lose a backup.
func (a *Agent) Doctor(ctx context.Context, testAlert bool) (*DoctorResult, error) {
	r := a.openAll()
	defer r.Close()
	var checks diagnosis.List
	add := func(more diagnosis.List) { checks = append(checks, more...) }

	add(doctor.Encryption(a.cfg.WritePassphrase()))
	add(a.diagnoseServer(ctx))
	add(doctor.Places(ctx, r))
	local := inspect.StatusOf(ctx, r, r.Local(), a.statusOptions())
	add(doctor.Disk(a.work, local, a.cfg.Local.Policy, a.cfg.Schedule.Period(a.now())))
	add(doctor.Receivers(ctx, a.notifier(), a.unusableReceivers(), testAlert))
	add(doctor.Heartbeat(a.cfg.Heartbeat()))
	add(doctor.EarlierBackups(ctx, r, a.keyring()))
	add(doctor.OffSite(r))
	add(doctor.Drills(a.cfg.ServerBinary))
	return doctor.Conclude(checks)
}

func (a *Agent) diagnoseServer(ctx context.Context) (checks diagnosis.List) {
	from, err := a.sourceOptions()
	switch {
	case err != nil:
		checks.Fail("redis", err.Error(), "correct that setting")
		return checks
	case a.cfg.Cluster:
		return doctor.Cluster(ctx, from)
	default:
		return doctor.Server(ctx, from, a.cfg.Follow)
	}
}
