package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"redoubt/internal/disk"
	"redoubt/internal/format/rdb"
	"redoubt/internal/format/segment"
	"redoubt/internal/redis/load"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/usage"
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
	Restored bool       `json:"restored"`
	DryRun   bool       `json:"dry_run,omitempty"`
	Skipped  string     `json:"skipped,omitempty"`
	ID       catalog.ID `json:"id,omitempty"`
	From     string     `json:"from,omitempty"`
	DataTime time.Time  `json:"data_time,omitzero"`
	Keys     *int64     `json:"keys,omitempty"`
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

// restore is one restore under way.
type restore struct {
	*job
	RestoreOptions
	result RestoreResult
	loose  bool
	// replay is nil if no journal is added.
	replay *replayPlan
	// short is set if the journal holds later writes than can be replayed.
	short error
}

// Restore fetches a backup, verifies it and only then puts it in place. With
// an error there is a result only if a running server was written to, or would be.
func (a *Agent) Restore(ctx context.Context, o RestoreOptions) (*RestoreResult, error) {
	r := &restore{RestoreOptions: o, result: RestoreResult{DryRun: o.DryRun}}
	var err error
	if info, statErr := os.Stat(o.From); statErr == nil && !info.IsDir() && a.cfg.Place(o.From) == nil {
		if o.ID != "" || !o.At.IsZero() || o.BeforeFlush || o.Shard > 0 {
			return nil, usage.Errorf("--from %s is one file, so there is no ID, time or shard to choose", o.From)
		}
		r.loose, r.job = true, a.openPlaces()
	} else if r.job, err = a.openFrom(o.From, o.Deleted); err != nil {
		return nil, err
	}
	defer r.close()
	if o.Into != "" {
		err = r.intoServer(ctx)
	} else if err = r.toFiles(ctx); errors.Is(err, errSkipped) {
		err = nil
	}
	if err != nil && r.result.Into == nil {
		return nil, err
	}
	r.result.Warnings = r.warnings
	return &r.result, err
}

// pick chooses the backup and reads its manifest.
func (r *restore) pick(ctx context.Context) (record, error) {
	if r.ID == "" {
		r.openUnsealed()
	}
	id, err := r.choose(ctx, r.ID, r.At)
	if errors.Is(err, errNoBackups) {
		r.hintAtNames(ctx)
	}
	if r.IfEmpty && r.ID == "" && errors.Is(err, errNoBackups) {
		r.result.Skipped = "every place says that it has no backup of " + r.cfg.Name
		return record{}, errSkipped
	} else if err != nil {
		return record{}, err
	}
	if r.ID == "" {
		if id, err = r.planReplay(ctx, id); err != nil {
			return record{}, err
		}
	}
	r.result.ID = id
	m, err := r.manifest(ctx, id)
	if err != nil {
		return m, fmt.Errorf("cannot read the manifest of %s; %s: %w", id, r.advice(id, nil), err)
	}
	if r.Shard > len(m.Shards) {
		return m, usage.Errorf("--shard: %s has %d shards", id, len(m.Shards))
	} else if err := checkSet(m.Manifest); err != nil {
		return m, err
	}
	if m.Server.CutOff {
		r.warn("%s was taken from a replica that had lost its primary, so its data is older than its name", id)
	}
	if full := r.lastFull(ctx, m.Manifest); full != nil {
		r.result.LastFull = full.ID
		r.warn("%s", r.shrunkText(full, m.Manifest))
	}
	return m, nil
}

func (r *restore) note(text string) { r.result.Notes = append(r.result.Notes, text) }
