package agent

import (
	"context"
	"errors"
	"fmt"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/human"
	"redoubt/internal/job"
	"redoubt/internal/job/backup"
	"redoubt/internal/job/upkeep"
	"redoubt/internal/redis/replica"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/usage"
	"redoubt/internal/warning"
	"redoubt/internal/watch/alert"
	"redoubt/retention"
)

// BackupOptions varies one backup.
type BackupOptions struct {
	// Time files the backup under an earlier date.
	Time    time.Time
	NoPrune bool

	// take, if set, replaces the configured source.
	take replica.Take
	// anyRole makes a backup even if the agent is on standby.
	anyRole bool
	// roleErr is why the server's role could not be found out.
	roleErr error
	// unpackDaily also reads the backup back, if none has been for a day.
	unpackDaily bool
	// forJournal marks a snapshot that the follower has asked for.
	forJournal bool
	// keepAll removes nothing to make room.
	keepAll bool
	// onCaptured, if set, is called once the server is no longer needed.
	onCaptured func(error)
}

func (o BackupOptions) captured(err error) {
	if o.onCaptured != nil {
		o.onCaptured(err)
	}
}

// BackupResult describes a backup that was made.
type BackupResult struct {
	// Standby says that no backup was made, since another agent has the job.
	Standby bool       `json:"standby,omitempty"`
	ID      catalog.ID `json:"id"`
	Shards  int        `json:"shards,omitempty"`
	// Keys is nil when the format is too new to count them.
	Keys       *int64      `json:"keys"`
	Verdict    rdb.Verdict `json:"verdict"`
	DataTime   time.Time   `json:"data_time"`
	Size       int64       `json:"size"`
	StoredSize int64       `json:"stored_size"`
	SHA1       string      `json:"sha1,omitempty"`
	Copies     []Shipment  `json:"copies"`
	// Skipped are the places whose tiers had no need of this backup.
	Skipped  []string      `json:"skipped,omitempty"`
	Pruned   []PlacePruned `json:"pruned,omitempty"`
	Warnings []string      `json:"warnings,omitempty"`
}

// ErrIncomplete means that a backup was made, but some target lacks it or an
// earlier one.
var ErrIncomplete = errors.New("not every target is up to date")

// Backup takes a snapshot, stores it, ships it, prunes, and alerts. The result
// is nil only if no backup was made.
func (a *Agent) Backup(ctx context.Context, o BackupOptions) (*BackupResult, error) {
	if retention.InFuture(o.Time, a.now()) {
		return nil, usage.Errorf("--time: %s is in the future", o.Time.Format(time.RFC3339))
	}
	if a.filesOldDump(o) {
		o.anyRole = true
	}
	r := a.openAll()
	defer r.Close()
	return a.backUpAndReport(ctx, r, o)
}

func (a *Agent) backUpAndReport(ctx context.Context, r *repo.Repo, o BackupOptions) (*BackupResult, error) {
	standby := false
	if !o.anyRole {
		standby, o.roleErr = a.askStandby(ctx)
	}
	if standby {
		o.captured(nil)
		return a.standBy(ctx, r), nil
	}
	started := time.Now()
	finishHeartbeat := a.startHeartbeat(ctx)
	report := a.newReporter()
	result, err := a.backUp(ctx, r, o, report)
	// A daemon that is told to stop has not failed.
	if err != nil && isStopping(ctx) {
		return result, err
	}
	if result == nil {
		a.reportBackup(ctx, report, a.runSince(started, err))
	} else {
		// What went wrong after the backup was made has alerts of its own.
		run := a.runSince(started, nil)
		a.resolveOutdated(ctx, r, report)
		a.reportBackup(ctx, report, run)
	}
	finishHeartbeat(err)
	return result, err
}

// backUp is the steps of a backup.
func (a *Agent) backUp(ctx context.Context, r *repo.Repo, o BackupOptions, report *job.Collector) (*BackupResult, error) {
	// While new backups do not unpack, the old ones may be the only good ones.
	unreadable := a.work.ReadState().Unpack.Failed
	o.keepAll = o.NoPrune || unreadable
	fresh, err := a.capture(ctx, r, o, report)
	o.captured(err)
	if err != nil {
		return nil, err
	}
	defer fresh.Close()
	report.Warn(checkBackdating(fresh, o))
	report.Add(backup.CheckAge(fresh.Manifest, a.maxAge(), !o.Time.IsZero()))

	outcomes, wantedPins := a.shipFresh(ctx, r, fresh, o, report)
	result := newBackupResult(fresh.Manifest, outcomes)
	report.Add(upkeep.CheckOrphans(ctx, r))
	if err := r.CheckPassphrases(ctx, a.keyring(), fresh.ID); err != nil {
		report.Warn(warning.List{err.Error()})
	}

	var unpackErr, pruneErr error
	if o.unpackDaily || unreadable {
		unpackErr = a.checkUnpacks(ctx, r, fresh, report)
	}
	if !o.NoPrune && !a.work.ReadState().Unpack.Failed && ctx.Err() == nil {
		options := upkeep.PruneOptions{Skip: backup.NotToPrune(r, outcomes), Fresh: fresh.ID, WantedPins: wantedPins, Now: a.now}
		var pruned *PruneResult
		pruned, pruneErr = prune(ctx, r, options, report)
		result.Pruned = pruned.Places
	}

	result.Warnings = report.Warnings()
	shipErr := incomplete(outcomes)
	if err := errors.Join(unpackErr, shipErr, pruneErr); err != nil {
		return result, fmt.Errorf("backup %s was made, but %w", result.ID, err)
	}
	return result, nil
}

// capture turns a snapshot into a backup in the local store. Only this part of a backup
// holds the snapshot lock, so that no slow target can delay the next.
func (a *Agent) capture(ctx context.Context, r *repo.Repo, o BackupOptions, report *job.Collector) (*backup.Fresh, error) {
	packer, err := a.packer()
	if err != nil {
		return nil, err
	}
	from, err := a.sourceOptions()
	if err != nil {
		return nil, err
	}
	from.Offline = from.Offline || a.filesOldDump(o)
	options := backup.CaptureOptions{Source: from, Take: o.take, RoleErr: o.roleErr, Time: o.Time, OpenPlaces: a.openAll}
	if a.cfg.Cluster {
		options.Cluster = &backup.ClusterOptions{Parallel: a.cfg.ClusterParallel, RetryFor: a.cfg.Patience()}
	}
	spooler := backup.Spooler{Work: a.work, Packer: packer, Progress: a.env.Progress, Now: a.now}
	if !o.keepAll {
		evictor := upkeep.NewEvictor(r, a.now)
		spooler.MakeRoom = func() bool {
			freed, warnings := evictor.MakeRoom(ctx)
			report.Warn(warnings)
			return freed
		}
	}

	unlock, err := a.work.LockSnapshots(ctx)
	if err != nil {
		return nil, err
	}
	defer unlock()
	defer a.work.RemoveSpool()
	if err := backup.PrepareStore(ctx, r.Local(), a.work, o.NoPrune); err != nil {
		return nil, err
	}
	fresh, warnings, err := backup.Capture(ctx, r, spooler, options)
	report.Warn(warnings)
	return fresh, err
}

func newBackupResult(m *catalog.Manifest, outcomes []backup.Outcome) *BackupResult {
	result := &BackupResult{
		ID:         m.ID,
		Shards:     len(m.Shards),
		Keys:       m.Keys,
		Verdict:    m.Verdict,
		DataTime:   m.DataTime,
		Size:       m.Plain.Size,
		StoredSize: m.Stored.Size,
		SHA1:       m.Stored.SHA1,
	}
	for _, outcome := range outcomes {
		if outcome.OK || outcome.Err != nil {
			result.Copies = append(result.Copies, outcome.Shipment)
		} else {
			result.Skipped = append(result.Skipped, outcome.Place)
		}
	}
	return result
}

// resolveOutdated ends the alerts that a new backup has overtaken.
func (a *Agent) resolveOutdated(ctx context.Context, r *repo.Repo, report *job.Collector) {
	for _, status := range a.updateStatus(ctx, r) {
		if status.OK {
			report.Resolve(alert.Stale, status.Place) // `status` may have raised it.
		}
	}
	for _, open := range a.notifier().Open() {
		leftSettings := open.Place != "" && a.cfg.Place(open.Place) == nil
		if leftSettings {
			report.Resolve(open.Kind, open.Place)
		}
	}
}

func (a *Agent) reportBackup(ctx context.Context, report *job.Collector, run workdir.Run) {
	// A first try with wrong settings, and nobody to tell, leaves nothing behind.
	firstTry := !a.work.Exists() && len(a.cfg.Alerts) == 0
	if firstTry && usage.Is(run.Err) {
		return
	}
	a.work.UpdateState(func(s *workdir.State) { run.AddTo(&s.Backup) })
	report.Find(alert.BackupFailed, "", human.Error(run.Err))
	report.Send(ctx)
}
