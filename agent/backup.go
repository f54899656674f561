package agent

import (
	"context"
	"errors"
	"fmt"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/replica"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/usage"
	"redoubt/retention"
)

// BackupOptions varies one backup.
type BackupOptions struct {
	// Time files the backup under an earlier date.
	Time    time.Time
	NoPrune bool

	// take, if set, replaces the configured source.
	take    replica.Take
	anyRole bool
	// captured is called once the server is no longer needed.
	captured func(error)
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
	j := a.open()
	defer j.close()
	return j.backup(ctx, o)
}

func (j *job) backup(ctx context.Context, o BackupOptions) (r *BackupResult, err error) {
	if !o.anyRole && j.standsBy(ctx) {
		if o.captured != nil {
			o.captured(nil)
		}
		return j.standBy(ctx), nil
	}
	started, finish := time.Now(), j.heartbeat(ctx)
	defer func() {
		// A daemon that is told to stop has not failed.
		if !errors.Is(context.Cause(ctx), errStopping) || err == nil {
			j.reportBackup(ctx, r, err, time.Since(started))
			finish(err)
		}
	}()
	fresh, local, err := j.capture(ctx, o)
	if o.captured != nil {
		o.captured(err)
	}
	if err != nil {
		return nil, err
	}
	defer fresh.close()

	r = &BackupResult{
		ID: fresh.ID, Shards: len(fresh.Shards), Keys: fresh.Keys, Verdict: fresh.Verdict, DataTime: fresh.DataTime,
		Size: fresh.Plain.Size, StoredSize: fresh.Stored.Size, SHA1: fresh.Stored.SHA1,
	}
	j.judgeAge(fresh.Manifest, !o.Time.IsZero())
	shipments := j.ship(ctx, fresh, local, !o.NoPrune)
	for _, s := range shipments {
		if s.OK || s.err != nil {
			r.Copies = append(r.Copies, s)
		} else {
			r.Skipped = append(r.Skipped, s.Place)
		}
	}
	if err := j.checkPassphrases(ctx, fresh.ID); err != nil {
		j.warn("%v", err)
	}
	if !o.NoPrune && ctx.Err() == nil {
		r.Pruned, err = j.pruneAfter(ctx, fresh.ID, shipments)
	}
	r.Warnings = j.warnings
	if err = errors.Join(lacking(shipments), err); err != nil {
		err = fmt.Errorf("backup %s was made, but %w", r.ID, err)
	}
	return r, err
}
