package cluster

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"redoubt/internal/redis/conn"
)

// restTime is how long an open slot must lie still to count as left, and not as part of a running resharding.
const restTime = time.Second

// A Finder looks for a cluster's State, and remembers the nodes for its next look.
type Finder struct {
	Seed conn.Address
	// Timeout limits one look, which waits for nodes that are busy or loading.
	Timeout func(context.Context) (context.Context, context.CancelFunc)

	known []conn.Address
}

// KnowsNodes reports whether any look has got as far as a list of nodes.
func (f *Finder) KnowsNodes() bool { return len(f.known) > 0 }

// Settle asks every primary, because a node shows only its own migrations. It fails if a slot
// has no owner, and with ErrMoving if the primaries disagree or keys are moving.
func (f *Finder) Settle(ctx context.Context) (*State, error) {
	ctx, cancel := f.Timeout(ctx)
	defer cancel()
	// The node that was named may be the one that has failed.
	seeds := f.known
	if !f.KnowsNodes() {
		seeds = []conn.Address{f.Seed}
	}
	layout, err := readFromAny(ctx, seeds)
	if err != nil {
		return nil, err
	}
	f.known = layout.Addresses()

	// A primary that hangs is waited for only until another says that it has been replaced.
	ctx, stop := watchAll(ctx, layout.Shards, layout.checkAgrees)
	defer stop()
	state, err := readState(ctx, layout)
	if err != nil {
		return nil, whyStopped(ctx, err)
	}
	if err := layout.Complete(); err != nil {
		return nil, fmt.Errorf("the cluster does not cover all slots, so no set can: %w", err)
	}
	if len(state.OpenSlots()) == 0 {
		return state, nil
	}
	select {
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case <-time.After(restTime):
	}
	return state, state.CheckUnchanged(ctx)
}

// readState finds the primaries that hold keys, and reports from each of them.
func readState(ctx context.Context, layout *Map) (*State, error) {
	primaries := primariesOf(layout.Shards)
	if err := takeReports(ctx, layout, primaries); err != nil {
		return nil, err
	}
	slotless, err := askSlotless(ctx, layout)
	if err != nil {
		return nil, err
	}
	primaries = append(primaries, slotless...)
	open := openSlotsByNode(layout, primaries)

	// A node that is named in a migration may hold keys, so the set cannot do without it.
	for id := range open {
		isKnown := slices.ContainsFunc(primaries, func(p *Primary) bool { return p.ID == id })
		if isKnown {
			continue
		}
		missing := primariesOf([]Shard{{ID: id, Address: layout.node(id).address}})
		if err := takeReports(ctx, layout, missing); err != nil {
			return nil, fmt.Errorf("the slots %s are left migrating to a node that cannot be asked: %w", open[id], err)
		}
		primaries = append(primaries, missing...)
	}

	state := &State{layout: layout}
	for _, p := range primaries {
		p.Open = open[p.ID]
		if len(p.Slots)+len(p.Open) > 0 {
			state.Primaries = append(state.Primaries, p)
		}
	}
	return state, state.countMoves(ctx)
}

func primariesOf(shards []Shard) (all []*Primary) {
	for _, shard := range shards {
		all = append(all, &Primary{Shard: shard})
	}
	return all
}

func takeReports(ctx context.Context, layout *Map, primaries []*Primary) error {
	return askEach(ctx, primaries, func(ctx context.Context, p *Primary, node *conn.Server) (err error) {
		p.own, err = layout.askOwnLine(ctx, p.Shard, node)
		return err
	})
}

// askEach connects to all primaries side by side, and stops at the first failure.
func askEach(ctx context.Context, primaries []*Primary, ask func(context.Context, *Primary, *conn.Server) error) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, p := range primaries {
		group.Go(func() error {
			node := conn.Connect(p.Address)
			defer node.Close()
			return ask(ctx, p, node)
		})
	}
	return group.Wait()
}

// askSlotless returns the primaries without slots that answer. Such a node holds keys while it imports
// its first slot. One that is busy is waited for, but one that is out of reach must not stop every backup.
func askSlotless(ctx context.Context, layout *Map) ([]*Primary, error) {
	answered := make([]*Primary, len(layout.nodes))
	var asking errgroup.Group
	for i, n := range layout.nodes {
		isSlotless := n.primaryID == "" && len(n.slots) == 0
		if !isSlotless || n.down {
			continue
		}
		asking.Go(func() error {
			soon, cancel := context.WithTimeout(ctx, probeTimeout)
			defer cancel()
			view, err := readViewAt(soon, n.address)
			if conn.IsBusy(err) {
				view, err = readViewAt(ctx, n.address)
				if err != nil {
					return err
				}
			}
			if err == nil && view.myself().id == n.id {
				answered[i] = &Primary{Shard: Shard{ID: n.id, Address: n.address}, own: view.myself()}
			}
			return nil
		})
	}
	err := asking.Wait()
	return slices.DeleteFunc(answered, func(p *Primary) bool { return p == nil }), err
}

// openSlotsByNode maps a primary's ID to the open slots of which it may hold keys. For each open
// slot those primaries are its owner and both ends of the migration, even if only one end knows of it.
func openSlotsByNode(layout *Map, primaries []*Primary) map[string]Slots {
	open := map[string]Slots{}
	for _, p := range primaries {
		for _, m := range p.own.marks {
			// After a failover, the keys of the other end are with its successor.
			peer := layout.node(m.peerID)
			peerID := cmp.Or(peer.primaryID, peer.id)
			owner := layout.findNode(func(n nodeLine) bool { return n.slots.Has(m.slot) })
			for _, id := range []string{p.ID, peerID, owner.id} {
				open[id] = open[id].with(m.slot)
			}
		}
	}
	delete(open, "") // A node that the cluster has forgotten has no ID here.
	return open
}
