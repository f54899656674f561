package agent

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"redoubt/internal/config"
	"redoubt/internal/job/poll"
	"redoubt/internal/redis/conn"
	"redoubt/retention"
)

// tick starts whatever is due.
func (d *Daemon) tick(work, upkeep context.Context) {
	a := d.current()
	now := a.now()
	server := d.server.Poll(upkeep, a.pollOptions(), now)

	d.mu.Lock()
	defer d.mu.Unlock()
	if d.backupIsUrgent(a.cfg, server, now) {
		d.schedule.nextBackup = now
	}
	mayWait := d.schedule.inGracePeriod(now, a.cfg)
	heldBack := mayWait && (server.Down || d.awaitJournal)
	switch {
	case d.capturing > 0:
		// Nothing else starts while a snapshot is being taken.
	case d.request != nil:
		d.startBackup(work, a, *d.request)
	case isDue(d.schedule.nextBackup, now) && !heldBack:
		d.startBackup(work, a, BackupOptions{})
	default:
		d.startDueUpkeep(upkeep, a, now)
	}
	if d.schedule.takeReminder(now, a.cfg) {
		d.jobs.Go(func() { a.notifier().Report(upkeep) })
	}
}

// backupIsUrgent reports whether a backup should not wait for the schedule. The caller holds mu.
func (d *Daemon) backupIsUrgent(cfg *config.Config, server poll.News, now time.Time) bool {
	clockWentBack := retention.InFuture(d.schedule.lastBackup, now)
	serverIsBack := server.CameUp && d.schedule.failures > 0
	// With a journal, the follower brings the snapshot.
	tookOverJob := server.Promoted && !cfg.Follow
	maySave := !d.lastCaptureFailed && d.capturing == 0
	savePoint := maySave && d.server.SavePointDue(cfg.SavePoints, now.Sub(d.schedule.lastBackup))
	return clockWentBack || serverIsBack || tookOverJob || savePoint
}

// startDueUpkeep starts a catch-up, a scrub or a drill, if nothing else runs. The caller holds mu.
func (d *Daemon) startDueUpkeep(ctx context.Context, a *Agent, now time.Time) {
	busy := d.upkeepRuns || d.backingUp > 0
	switch {
	case busy || d.server.OnStandby():
	case isDue(d.schedule.nextCatchUp, now):
		d.schedule.nextCatchUp = time.Time{}
		d.startUpkeep(func() { d.catchUp(ctx, a) })
	case d.schedule.lastBackup.IsZero():
		// There is nothing to scrub or drill yet.
	case takeTurn(a.cfg.ScrubSchedule, &d.schedule.lastScrub, now):
		d.startUpkeep(func() {
			result, err := a.scrub(ctx)
			logOutcome(ctx, a.log, "scrub", result, err)
		})
	case takeTurn(a.cfg.DrillSchedule, &d.schedule.lastDrill, now):
		d.startUpkeep(func() {
			result, err := a.Drill(ctx, "", "")
			logOutcome(ctx, a.log, "drill", result, err)
		})
	}
}

func (d *Daemon) startUpkeep(do func()) {
	d.upkeepRuns = true
	d.jobs.Go(func() {
		do()
		d.locked(func() { d.upkeepRuns = false })
	})
}

func logOutcome[T VerifyResult | DrillResult](ctx context.Context, log *slog.Logger, name string, result *T, err error) {
	if err == nil {
		log.Info(name+" passed", "result", *result)
	} else if ctx.Err() == nil {
		log.Error(name+" failed", "error", err)
	}
}

func (d *Daemon) catchUp(ctx context.Context, a *Agent) {
	r := a.openAll()
	defer r.Close()
	err := a.catchUp(ctx, r)
	if ctx.Err() != nil {
		return
	}
	if err != nil {
		a.log.Error("catching up failed", "error", err)
	}
	d.remember(ctx, r)
	d.locked(func() { d.schedule.planCatchUp(err != nil, a.now(), d.agent.cfg) })
}

// startBackup runs a backup in the background. The caller holds mu.
func (d *Daemon) startBackup(ctx context.Context, a *Agent, o BackupOptions) {
	d.schedule.planAfter(a.now(), d.agent.cfg)
	d.schedule.nextCatchUp = time.Time{}
	d.request = nil
	d.capturing++
	d.backingUp++
	d.server.BackupBegins()

	asked := o
	// The last backup before a stop has no time to spare.
	o.unpackDaily = !o.NoPrune
	o.onCaptured = func(err error) {
		d.locked(func() {
			d.capturing--
			d.storeVersion++
			d.lastCaptureFailed = err != nil
		})
		asked.captured(err)
	}
	d.jobs.Go(func() { d.backUp(ctx, a, o) })
}

func (d *Daemon) backUp(ctx context.Context, a *Agent, o BackupOptions) {
	r := a.openAll()
	defer r.Close()
	result, err := a.backUpAndReport(ctx, r, o)
	if result != nil {
		d.remember(ctx, r)
	}
	logBackup(a.log, result, err)
	if errors.Is(err, conn.ErrUnreachable) {
		d.server.MarkDown()
	}

	d.mu.Lock()
	defer d.mu.Unlock()
	d.backingUp--
	d.storeVersion++
	if result == nil {
		d.schedule.retryBackup(a.now(), d.agent.cfg)
	} else {
		d.schedule.planCatchUp(errors.Is(err, ErrIncomplete), a.now(), d.agent.cfg)
	}
}

func logBackup(log *slog.Logger, result *BackupResult, err error) {
	switch {
	case result == nil:
		log.Error("backup failed", "error", err)
	case err != nil:
		log.Error("backup made, with trouble", "id", result.ID, "error", err)
	case !result.Standby:
		log.Info("backup made", "id", result.ID, "bytes", result.StoredSize)
	}
}
