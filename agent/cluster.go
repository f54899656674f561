package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
	"redoubt/internal/repo/catalog"
)

// captureSet takes every shard as one backup, with one manifest. That makes a
// set whole or absent in each place, with no more rules.
func (c *capture) captureSet(ctx context.Context) (*payload, error) {
	var deadline time.Time
	var nodes []conn.Address
	for tries, turn := 0, 0; ; turn++ {
		// The node that was named may be the one that has failed.
		seed := c.from.Address
		if len(nodes) > 0 {
			seed = nodes[turn%len(nodes)]
		}
		layout, epochs, err := settledLayout(ctx, seed)
		if layout != nil {
			nodes = layout.Addresses()
		}
		if err == nil {
			var set *payload
			if set, err = c.captureShards(ctx, layout, epochs); err == nil {
				return set, nil
			}
			tries++
		}
		if deadline = cmp.Or(deadline, time.Now().Add(c.cfg.Patience())); len(nodes) == 0 || tries == 3 || !time.Now().Before(deadline) {
			return nil, fmt.Errorf("no set was stored, since it could lack keys: %w", err)
		}
		select {
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-time.After(500 * time.Millisecond):
		}
	}
}

// settledLayout also gives the layout with an error, if the node could be asked.
func settledLayout(ctx context.Context, address conn.Address) (layout *cluster.Map, epochs string, err error) {
	if layout, err = readLayout(ctx, address); err != nil {
		return nil, "", err
	}
	if epochs, err = layout.Settled(ctx); err != nil {
		return layout, "", err
	}
	if err := layout.Complete(); err != nil {
		return layout, "", fmt.Errorf("the cluster does not cover all slots, so no set can: %w", err)
	}
	return layout, epochs, nil
}

func readLayout(ctx context.Context, address conn.Address) (*cluster.Map, error) {
	node := conn.Connect(address)
	defer node.Close()
	return cluster.Read(ctx, node)
}

func (c *capture) captureShards(ctx context.Context, layout *cluster.Map, epochs string) (_ *payload, err error) {
	m := c.newManifest(catalog.NewID(cmp.Or(c.Time, c.now()), c.ids()), catalog.KindCluster, c.passphrase)
	m.Shards = make([]*catalog.Manifest, len(layout.Shards))
	set := newPayload(record{Manifest: m})
	defer func() {
		if err != nil {
			set.close()
		}
	}()
	unmoved := func(ctx context.Context) error {
		now, err := layout.Settled(ctx)
		if err == nil && now != epochs {
			return cluster.ErrMoving
		}
		return err
	}

	// A slot that moves and moves back would look the same afterwards.
	taking, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	go func() {
		for ticker := time.Tick(250 * time.Millisecond); taking.Err() == nil; <-ticker {
			if err := unmoved(taking); errors.Is(err, cluster.ErrMoving) {
				stop(err)
			}
		}
	}()
	group, shardCtx := errgroup.WithContext(taking)
	group.SetLimit(c.cfg.ClusterParallel)
	for i, shard := range layout.Shards {
		group.Go(func() error {
			snap, err := source.Take(shardCtx, shardOptions(c.from, shard))
			if err == nil {
				defer snap.Close()
				part := c.newManifest(m.ID, snap.Kind, c.passphrase)
				part.Shard, part.Slots, m.Shards[i] = i+1, shard.Slots, part
				set.files[i], err = c.spool(shardCtx, snap, part)
			}
			if err != nil {
				return fmt.Errorf("shard %d (%s): %w", i+1, shard.Address, err)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, cmp.Or(context.Cause(taking), err)
	}
	if err := cmp.Or(context.Cause(taking), unmoved(ctx)); err != nil {
		return nil, err
	}
	m.SumShards()
	return set, nil
}

// shardOptions prefers sync, since nodes on one machine may share a directory.
func shardOptions(from source.Options, shard cluster.Shard) source.Options {
	if from.Address = shard.Address; from.Method == source.Auto {
		from.Method = source.Sync
	}
	return from
}

// noteSlots records which part of a cluster a single node's backup is.
func (c *capture) noteSlots(ctx context.Context, m *catalog.Manifest) {
	c.warn("this server is one node of a cluster, so the backup holds one shard; --cluster takes them all")
	if layout, err := readLayout(ctx, c.from.Address); err == nil {
		m.Slots = layout.Own()
	}
}

// checkSet refuses a set that does not hold every slot.
func checkSet(m *catalog.Manifest) error {
	if m.Kind != catalog.KindCluster {
		return nil
	}
	sets := make([]cluster.Slots, len(m.Shards))
	for i, shard := range m.Shards {
		sets[i] = shard.Slots
	}
	if err := cluster.Cover(sets...); err != nil {
		return fmt.Errorf("the set %s is incomplete: %w", m.ID, err)
	}
	return nil
}

func shardList(m record) (text string) {
	for _, shard := range m.Shards {
		text += fmt.Sprintf("\n  %d: slots %s", shard.Shard, cluster.Slots(shard.Slots))
	}
	return text
}
