package backup

import (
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
	var nodes []conn.Address
	tries := 0
	for round := 0; ; round++ {
		// The node that was named may be the one that has failed.
		seed := o.Source.Address
		if len(nodes) > 0 {
			seed = nodes[round%len(nodes)]
		}
		layout, epochs, err := cluster.ReadSettled(ctx, seed)
		if layout != nil {
			nodes = layout.Addresses()
		}
		if err == nil {
			set := newSet(spooler, o.newID(r, time.Time{}), layout, epochs)
			set.manifest.Retention = retentionOf(r)
			payload, captureErr := set.capture(ctx, o.Source, o.Cluster.Parallel)
			if captureErr == nil {
				return payload, slices.Concat(set.warnings...), nil
			}
			err = captureErr
			tries++
		}

		if deadline.IsZero() {
			deadline = time.Now().Add(o.Cluster.RetryFor)
		}
		exhausted := tries == maxClusterTries || !time.Now().Before(deadline)
		if exhausted || len(nodes) == 0 {
			return nil, nil, fmt.Errorf("no set was stored, since it could lack keys: %w", err)
		}
		select {
		case <-ctx.Done():
			return nil, nil, context.Cause(ctx)
		case <-time.After(500 * time.Millisecond):
		}
	}
}

// set is one try at taking all shards of a layout.
type set struct {
	spooler  Spooler
	layout   *cluster.Map
	epochs   string
	manifest *catalog.Manifest
	// files and warnings have an element for each shard.
	files    []*os.File
	warnings []warning.List
}

func newSet(spooler Spooler, id catalog.ID, layout *cluster.Map, epochs string) *set {
	shards := len(layout.Shards)
	m := spooler.Packer.NewManifest(id, catalog.KindCluster)
	m.Shards = make([]*catalog.Manifest, shards)
	return &set{
		spooler:  spooler,
		layout:   layout,
		epochs:   epochs,
		manifest: m,
		files:    make([]*os.File, shards),
		warnings: make([]warning.List, shards),
	}
}

func (s *set) capture(ctx context.Context, from source.Options, parallel int) (*repo.Payload, error) {
	if err := s.captureShards(ctx, from, parallel); err != nil {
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

func (s *set) captureShards(ctx context.Context, from source.Options, parallel int) error {
	taking, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	go s.watchSlots(taking, stop)

	group, shardCtx := errgroup.WithContext(taking)
	group.SetLimit(parallel)
	for i, shard := range s.layout.Shards {
		group.Go(func() error {
			if err := s.captureShard(shardCtx, i, from.ForShard(shard.Address)); err != nil {
				return fmt.Errorf("shard %d (%s): %w", i+1, shard.Address, err)
			}
			return nil
		})
	}
	err := group.Wait()
	if cause := context.Cause(taking); cause != nil {
		return cause
	}
	if err != nil {
		return err
	}
	return s.checkUnmoved(ctx)
}

func (s *set) captureShard(ctx context.Context, i int, from source.Options) error {
	snap, err := source.Take(ctx, from)
	if err != nil {
		return err
	}
	defer snap.Close()
	part := s.spooler.Packer.NewManifest(s.manifest.ID, snap.Kind)
	part.Shard = i + 1
	part.Slots = s.layout.Shards[i].Slots
	s.manifest.Shards[i] = part
	s.files[i], s.warnings[i], err = s.spooler.spool(ctx, snap, part)
	return err
}

// watchSlots stops the capture when a slot moves. A look at the end is not enough, since
// a slot that moves and moves back looks the same afterwards.
func (s *set) watchSlots(ctx context.Context, stop context.CancelCauseFunc) {
	ticker := time.Tick(250 * time.Millisecond)
	for ctx.Err() == nil {
		if err := s.checkUnmoved(ctx); errors.Is(err, cluster.ErrMoving) {
			stop(err)
		}
		<-ticker
	}
}

func (s *set) checkUnmoved(ctx context.Context) error {
	epochs, err := s.layout.Settled(ctx)
	if err == nil && epochs != s.epochs {
		return cluster.ErrMoving
	}
	return err
}
