package agent

import (
	"context"
	"errors"
	"slices"
	"time"

	"redoubt/internal/disk"
	"redoubt/internal/format/rdb"
	"redoubt/internal/format/segment"
	"redoubt/internal/job"
	"redoubt/internal/job/restore"
	"redoubt/internal/redis/datadir"
	"redoubt/internal/redis/load"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/warning"
)

// RestoreOptions says what to restore, and where to.
type RestoreOptions struct {
	// With neither ID nor At, the latest backup is taken.
	ID          catalog.ID
	At          time.Time
	BeforeFlush bool
	// From is one place, or a loose file.
	From    string
	Deleted bool

	// Shard chooses one shard of a set, from 1.
	Shard int
	TTL   rdb.TTLMode

	// One of Dir, Output and Into is set.
	Dir, Output, Into string
	// Load chooses what goes Into a server.
	Load load.Options
	// Once makes a restore into Dir happen only once for this token.
	Once  string
	Names catalog.FileNames
	// AppendOnly is the server's AOF setting, if the user has said it.
	AppendOnly *bool
	Owner      *disk.Owner

	IfEmpty, Force, DryRun bool
}

// RestoreResult describes a restore, or why none was needed.
type RestoreResult struct {
	Restored bool   `json:"restored"`
	DryRun   bool   `json:"dry_run,omitempty"`
	Skipped  string `json:"skipped,omitempty"`
	// TokenUsed says that the Once token had been used, so that no ID, time or flush applied.
	TokenUsed bool       `json:"token_used,omitempty"`
	ID        catalog.ID `json:"id,omitempty"`
	From      string     `json:"from,omitempty"`
	DataTime  time.Time  `json:"data_time,omitzero"`
	Keys      *int64     `json:"keys,omitempty"`
	// Expired counts the keys that the server will drop as it loads.
	Expired int64 `json:"expired"`
	// Replayed counts the journal's writes that were added to the snapshot.
	Replayed int64 `json:"replayed,omitempty"`
	// Flush is the one that the data stops before, or else has passed through.
	Flush *segment.Flush `json:"flush,omitempty"`
	// LastFull is the backup before the data shrank, if this one is shrunken.
	LastFull     catalog.ID   `json:"last_full,omitempty"`
	Modules      []string     `json:"modules,omitempty"`
	OldestServer string       `json:"oldest_server,omitempty"`
	Files        []string     `json:"files,omitempty"`
	KeptAside    string       `json:"kept_aside,omitempty"`
	Slots        [][2]int     `json:"slots,omitempty"`
	Into         *load.Result `json:"into,omitempty"`
	Notes        []string     `json:"notes,omitempty"`
	Warnings     []string     `json:"warnings,omitempty"`
}

// Restore fetches a backup, verifies it and only then puts it in place. With
// an error there is a result only if a running server was written to, or would be.
func (a *Agent) Restore(ctx context.Context, o RestoreOptions) (*RestoreResult, error) {
	r, request, err := a.openRestoreSource(o)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	hasToken := o.Once != "" && o.Dir != ""
	tokenUsed := hasToken && datadir.Remembers(o.Dir, o.Once)
	if tokenUsed {
		// The deliberate restore is done. From now on only an empty directory is filled.
		request = restore.Request{File: request.File, Shard: request.Shard, Guards: request.Guards}
		o.IfEmpty = true
		o.Force = false
	}

	if request.Guards != nil {
		choosesData := request.ID != "" || !request.At.IsZero() || request.BeforeFlush
		request.Guards.Unattended = o.IfEmpty && !choosesData
	}

	report := a.newReporter()
	done, err := a.surveyAndRestore(ctx, r, request, o, report)
	result := newRestoreResult(done, o)
	result.TokenUsed = tokenUsed
	result.Warnings = report.Warnings()
	if skipped, ok := errors.AsType[restore.Skipped](err); ok {
		result.Skipped = skipped.Reason
		return result, nil
	}
	if err != nil && result.Into == nil {
		return nil, err
	}
	return result, err
}

// surveyAndRestore looks at the destination before it asks any place.
func (a *Agent) surveyAndRestore(
	ctx context.Context, r *repo.Repo, request restore.Request, o RestoreOptions, report *job.Collector,
) (restored, error) {
	to, warnings, err := a.openDestination(ctx, o)
	report.Warn(warnings)
	if err != nil {
		return restored{}, err
	}
	defer to.Close()
	if request.ID == "" {
		report.Warn(r.OpenUnsealed())
	}
	// With --if-empty, the server starts on the result before anyone reads a warning.
	if !o.IfEmpty {
		restore.Hurry(r, request, deadAfter)
	}
	survey, warnings, err := restore.Look(ctx, r, request, a.now)
	report.Warn(warnings)
	maySkip := o.IfEmpty && o.Into == "" && request.ID == ""
	if maySkip && errors.Is(err, repo.ErrNoBackups) {
		return restored{}, restore.Skipped{Reason: "every place says that it has no backup of " + a.cfg.Name}
	}
	if err != nil {
		return restored{}, err
	}
	return a.restore(ctx, r, survey, request, to, report)
}

// restored is what the steps of a restore gave, as far as they came.
type restored struct {
	plan     restore.Plan
	staging  restore.Staging
	data     []restore.Data
	delivery restore.Delivery
}

// restore is the four steps of every restore, dry run and drill.
func (a *Agent) restore(
	ctx context.Context, r *repo.Repo, survey restore.Survey, request restore.Request, to restore.Destination, report *job.Collector,
) (done restored, err error) {
	var warnings warning.List

	// 1. Choose, and see whether the destination can take that choice.
	done.plan, warnings, err = restore.Choose(survey, request)
	report.Warn(warnings)
	if err != nil {
		return done, err
	}
	done.staging, warnings, err = to.Prepare(ctx, done.plan)
	report.Warn(warnings)
	if err != nil {
		return done, err
	}

	// 2. Fetch.
	fetched, warnings, err := restore.Fetch(ctx, a.restoreSource(r), done.plan, done.staging)
	report.Warn(warnings)
	if err != nil {
		return done, err
	}

	// 3. Transform.
	done.data, warnings, err = a.transformer().Transform(ctx, fetched, done.staging)
	report.Warn(warnings)
	if err != nil {
		return done, err
	}

	// 4. Deliver.
	done.delivery, warnings, err = to.Deliver(ctx, done.data)
	report.Warn(warnings)
	return done, err
}

func newRestoreResult(done restored, o RestoreOptions) *RestoreResult {
	result := &RestoreResult{
		Restored:     done.delivery.Restored,
		DryRun:       o.DryRun,
		Keys:         done.delivery.Keys,
		Expired:      done.delivery.Expired,
		Flush:        done.plan.Flush,
		LastFull:     done.plan.LastFull,
		Modules:      done.delivery.Modules,
		OldestServer: done.delivery.OldestServer,
		Files:        done.delivery.Files,
		KeptAside:    done.delivery.KeptAside,
		Into:         done.delivery.Into,
		Notes:        slices.Concat(done.staging.Notes, done.delivery.Notes),
	}
	if done.plan.Backup != nil {
		result.ID = done.plan.Backup.ID
		if o.Into == "" {
			result.Slots = done.plan.Parts[0].Slots
		}
	}
	// Of a cluster's shards, the last stands for all.
	for _, data := range done.data {
		result.From = data.From
		result.DataTime = data.Time
		result.Replayed = data.Replayed
	}
	return result
}
