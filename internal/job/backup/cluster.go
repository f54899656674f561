package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/warning"
)

// ClusterOptions says how the shards of a cluster are taken.
type ClusterOptions struct {
	// Parallel is how many shards are taken at a time.
	Parallel int
	// RetryFor is how long a failover or a resharding is waited out.
	RetryFor time.Duration
}

// maxClusterTries is small because each try makes every primary fork.
const maxClusterTries = 3

// captureCluster takes every shard as one backup, with one manifest. A set is then whole
// or absent in each place, with no further rule.
func captureCluster(ctx context.Context, r *repo.Repo, spooler Spooler, o CaptureOptions) (*repo.Payload, warning.List, error) {
	var deadline time.Time
	finder := cluster.Finder{Seed: o.Source.Address, Timeout: o.Source.WithTimeout}
	tries := 0
	for {
		state, err := finder.Settle(ctx)
		if err == nil {
			set := newSet(spooler, o.newID(r, time.Time{}), state)
			set.manifest.Retention = retentionOf(r)
			payload, captureErr := set.capture(ctx, o.Source, o.Cluster.Parallel)
			if captureErr == nil {
				return payload, set.allWarnings(), nil
			}
			err = captureErr
			tries++
		}

		if deadline.IsZero() {
			deadline = time.Now().Add(o.Cluster.RetryFor)
		}
		exhausted := tries == maxClusterTries || !time.Now().Before(deadline)
		// A node that hangs or stays busy has been waited for already, and no replica has taken over.
		waited := errors.Is(err, conn.ErrHung) || conn.IsBusy(err)
		if exhausted || waited || !finder.KnowsNodes() {
			return nil, nil, fmt.Errorf("no set was stored, since it could lack keys: %w", err)
		}
		select {
		case <-ctx.Done():
			return nil, nil, context.Cause(ctx)
		case <-time.After(500 * time.Millisecond):
		}
	}
}

// set is one try at taking all shards of a cluster.
type set struct {
	spooler  Spooler
	state    *cluster.State
	manifest *catalog.Manifest
	// files and warnings have an element for each shard.
	files    []*os.File
	warnings []warning.List
	// held has an element for each primary. The snapshot of a primary with an open slot waits
	// there until the snapshots of all others are taken.
	held []*source.Snapshot
}

func newSet(spooler Spooler, id catalog.ID, state *cluster.State) *set {
	shards := len(state.Shards())
	m := spooler.Packer.NewManifest(id, catalog.KindCluster)
	m.Shards = make([]*catalog.Manifest, shards)
	return &set{
		spooler:  spooler,
		state:    state,
		manifest: m,
		files:    make([]*os.File, shards),
		warnings: make([]warning.List, shards),
		held:     make([]*source.Snapshot, len(state.Primaries)),
	}
}

func (s *set) allWarnings() warning.List {
	all := slices.Concat(s.warnings...)
	if open := s.state.OpenSlots(); len(open) > 0 {
		all.Addf("the slots %s are left migrating; the set has their keys from both nodes, "+
			"and `redis-cli --cluster fix` ends the migration", open)
	}
	return all
}

func (s *set) capture(ctx context.Context, from source.Options, parallel int) (*repo.Payload, error) {
	defer s.closeHeld()
	err := s.takeAll(ctx, from, parallel)
	if err == nil {
		err = s.eachPrimary(ctx, parallel, s.spoolHeld)
	}
	if err != nil {
		for _, file := range s.files {
			if file != nil {
				_ = file.Close() // The spool is removed as a whole.
			}
		}
		return nil, err
	}
	s.manifest.SumShards()
	return repo.NewPayload(s.manifest, s.files...)
}

func (s *set) closeHeld() {
	for _, snap := range s.held {
		if snap != nil {
			_ = snap.Close() // The snapshot was only read.
		}
	}
}

// takeAll takes the snapshot of every primary, and fails unless no key has moved meanwhile. The
// hosts of other shards' keys come last, so that even a key that a client copies to its host,
// and then deletes, is in one of the two snapshots.
func (s *set) takeAll(ctx context.Context, from source.Options, parallel int) error {
	ctx, stop := s.state.Watch(ctx)
	defer stop()
	for _, hostsTurn := range []bool{false, true} {
		err := s.eachPrimary(ctx, parallel, func(ctx context.Context, i int) error {
			if s.state.Primaries[i].IsHost() != hostsTurn {
				return nil
			}
			return s.take(ctx, i, from)
		})
		if err := cmp.Or(context.Cause(ctx), err); err != nil {
			return err
		}
	}
	ctx, cancel := from.WithTimeout(ctx)
	defer cancel()
	return s.state.CheckUnchanged(ctx)
}

func (s *set) eachPrimary(ctx context.Context, parallel int, do func(ctx context.Context, i int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallel)
	for i, primary := range s.state.Primaries {
		group.Go(func() error {
			err := do(ctx, i)
			switch {
			case err == nil:
				return nil
			case len(primary.Slots) == 0:
				return fmt.Errorf("the importing node %s: %w", primary.Address, err)
			}
			return fmt.Errorf("shard %d (%s): %w", i+1, primary.Address, err)
		})
	}
	return group.Wait()
}

// take gets one primary's snapshot. It spools the snapshot at once, unless the primary has an open slot.
func (s *set) take(ctx context.Context, i int, from source.Options) (err error) {
	primary := s.state.Primaries[i]
	from = from.ForShard(primary.Address)
	if len(primary.Open) > 0 {
		// Keys can be picked only from a dump.
		if from.Method == source.AOF {
			from.Method = source.Sync
		}
		s.held[i], err = source.Take(ctx, from)
		return err
	}
	snap, err := source.Take(ctx, from)
	if err != nil {
		return err
	}
	defer snap.Close()
	if isImporting(snap) {
		return s.spoolGathered(ctx, i, snap, nil)
	}
	return s.spool(ctx, i, snap)
}

// spoolHeld spools a shard that has an open slot.
func (s *set) spoolHeld(ctx context.Context, i int) error {
	owner := s.state.Primaries[i]
	if s.held[i] == nil || len(owner.Slots) == 0 {
		return nil
	}
	var hosts []*source.Snapshot
	for j, other := range s.state.Primaries {
		if j != i && other.Open.Overlaps(owner.Slots) {
			hosts = append(hosts, s.held[j])
		}
	}
	return s.spoolGathered(ctx, i, s.held[i], hosts)
}

func (s *set) spoolGathered(ctx context.Context, i int, snap *source.Snapshot, hosts []*source.Snapshot) error {
	gathered, err := gather(snap, s.state.Primaries[i].Slots, hosts)
	if err != nil {
		return fmt.Errorf("find the keys of a slot that is migrating: %w", err)
	}
	defer gathered.Close()
	return s.spool(ctx, i, gathered)
}

func (s *set) spool(ctx context.Context, i int, snap *source.Snapshot) (err error) {
	part := s.spooler.Packer.NewManifest(s.manifest.ID, snap.Kind)
	part.Shard = i + 1
	part.Slots = s.state.Primaries[i].Slots
	part.OpenSlots = s.state.Primaries[i].Open
	s.manifest.Shards[i] = part
	s.files[i], s.warnings[i], err = s.spooler.spool(ctx, snap, part)
	return err
}
