// Package backup holds the steps of a backup: Capture turns a server's data into a backup
// in the local store, the guards judge that backup, and Ship sends it to the targets.
package backup

import (
	"context"
	"fmt"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/source"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/warning"
	"redoubt/transport"
)

// CaptureOptions says where a snapshot comes from.
type CaptureOptions struct {
	Source source.Options
	// Take replaces source.Take for a single server, unless it is nil.
	Take func(context.Context, source.Options) (*source.Snapshot, error)
	// RoleErr is why the role of a server that must be a primary could not be found out.
	RoleErr error
	// Cluster is nil for a single server.
	Cluster *ClusterOptions
	// Time files the backup under an earlier date, unless it is zero.
	Time time.Time
	// OpenPlaces opens the places anew, for a look that may be given up without harm to the backup.
	OpenPlaces func() *repo.Repo
}

// Fresh is a backup that has just been stored. Its files stay open for Ship.
type Fresh struct {
	*repo.Payload
	// Proof is how the copy in the local store was checked.
	Proof transport.Proof
}

// PrepareStore lists the local store and clears what a killed run left. With keepFiles it
// removes nothing from the tiers. The caller holds the snapshot lock.
func PrepareStore(ctx context.Context, local *repo.Place, work *workdir.Dir, keepFiles bool) error {
	if err := work.ResetSpool(); err != nil {
		return fmt.Errorf("prepare the local store: %w", err)
	}
	if err := local.List(ctx); err != nil {
		return fmt.Errorf("prepare the local store: %w", err)
	}
	if !keepFiles {
		_ = local.SweepHourly(ctx) // Pruning reports a failure.
	}
	return nil
}

// Capture takes a snapshot, and commits it to the local store.
func Capture(ctx context.Context, r *repo.Repo, spooler Spooler, o CaptureOptions) (*Fresh, warning.List, error) {
	capture := captureServer
	if o.Cluster != nil {
		capture = captureCluster
	}
	payload, warnings, err := capture(ctx, r, spooler, o)
	if err != nil {
		return nil, warnings, err
	}
	proof, err := r.CommitSpooled(ctx, payload)
	if err != nil {
		payload.Close()
		return nil, warnings, fmt.Errorf("write to the local store: %w", err)
	}
	return &Fresh{payload, proof}, warnings, nil
}

func captureServer(ctx context.Context, r *repo.Repo, spooler Spooler, o CaptureOptions) (*repo.Payload, warning.List, error) {
	// Such a server has been waited for already, and might answer next as a replica.
	if o.RoleErr != nil && o.Take == nil {
		return nil, nil, o.RoleErr
	}
	snap, keep, err := o.takeSnapshot(ctx)
	if err != nil {
		return nil, nil, err
	}
	defer snap.Close()

	last := lastLocal(ctx, r, o.Source.Now())
	snap.Server.WrongDataDir = knownWrongDataDir(snap, last)
	if err := o.checkStanding(ctx, snap, last); err != nil {
		return nil, nil, err
	}

	m := spooler.Packer.NewManifest(o.newID(r, snap.Taken), snap.Kind)
	m.Retention = retentionOf(r)
	var warnings warning.List
	if snap.Server.Cluster {
		warnings.Addf("this server is one node of a cluster, so the backup holds one shard; --cluster takes them all")
		m.Slots, _ = ownSlots(ctx, o.Source) // A node need not tell its slots.
	}
	if keep != nil {
		m.Slots = *keep
		isOwn := func(n rdb.Name) bool { return keep.Has(cluster.Slot(n.Key)) }
		snap = mergeDumps(snap, rdb.Selection{Dump: readerOf(snap), Keep: isOwn})
		defer snap.Close()
	}
	file, spoolWarnings, err := spooler.spool(ctx, snap, m)
	warnings.Add(spoolWarnings)
	if err != nil {
		return nil, warnings, err
	}
	payload, err := repo.NewPayload(m, file)
	return payload, warnings, err
}

// takeSnapshot gets one server's snapshot. keep is nil unless the snapshot has keys of other slots than those.
func (o CaptureOptions) takeSnapshot(ctx context.Context) (_ *source.Snapshot, keep *cluster.Slots, _ error) {
	// The journal goes on from the server's very data, with the keys that it is importing.
	if o.Take != nil {
		snap, err := o.Take(ctx, o.Source)
		return snap, nil, err
	}
	snap, err := source.Take(ctx, o.Source)
	if err != nil || !isImporting(snap) {
		return snap, nil, err
	}
	return retakeImporting(ctx, o.Source, snap)
}

// retentionOf is the retention of all places, since a manifest is the same in each.
func retentionOf(r *repo.Repo) (all catalog.Retention) {
	for _, p := range r.Places() {
		all = append(all, p.Retention)
	}
	return all
}

// newID dates a backup as the user asked, or else by when the server was asked, or else
// by the clock.
func (o CaptureOptions) newID(r *repo.Repo, taken time.Time) catalog.ID {
	at := o.Time
	if at.IsZero() {
		at = taken
	}
	if at.IsZero() {
		at = o.Source.Now()
	}
	return catalog.NewID(at, r.IDs())
}
