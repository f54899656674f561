package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"redoubt/internal/redis/conn"
)

// ErrMoving means that slots or their keys are moving between shards. A key could then be
// missed by the snapshots of both its old shard and its new shard.
var ErrMoving = errors.New("slots are moving between shards")

// watchEvery is how often each primary is asked while it is watched.
const watchEvery = 250 * time.Millisecond

// State is a cluster in which no key is moving.
type State struct {
	// Primaries are the shards in order, and then the nodes that only import their first slots.
	Primaries []*Primary
	layout    *Map
}

// Primary is a node that holds keys.
type Primary struct {
	Shard
	// Open has the slots that are left migrating to or from this node.
	Open Slots

	// own is what the node said of itself.
	own nodeLine
	// moves is only counted if the node has open slots.
	moves moveCount
}

// IsHost reports whether the node may hold keys of a slot that it does not own.
func (p *Primary) IsHost() bool {
	return slices.ContainsFunc(p.Open, func(r Range) bool { return !p.Slots.Has(r[0]) })
}

// Shards returns the primaries that own slots.
func (s *State) Shards() []Shard { return s.layout.Shards }

// OpenSlots returns all slots that are left migrating.
func (s *State) OpenSlots() (all Slots) {
	for _, p := range s.Primaries {
		for _, r := range p.Open {
			all = all.with(r[0])
		}
	}
	return all
}

// CheckUnchanged fails with ErrMoving if a slot or a key has moved since the state was found.
func (s *State) CheckUnchanged(ctx context.Context) error {
	err := askEach(ctx, s.Primaries, s.checkPrimary)
	return whyStopped(ctx, err)
}

// Watch returns a context that ends with ErrMoving when a slot or a key moves. A look at the
// end is not enough, since a slot that moves and moves back looks the same afterwards.
func (s *State) Watch(ctx context.Context) (context.Context, context.CancelFunc) {
	byID := map[string]*Primary{}
	var shards []Shard
	for _, p := range s.Primaries {
		byID[p.ID] = p
		shards = append(shards, p.Shard)
	}
	return watchAll(ctx, shards, func(ctx context.Context, shard Shard, node *conn.Server) error {
		return s.checkPrimary(ctx, byID[shard.ID], node)
	})
}

func (s *State) checkPrimary(ctx context.Context, p *Primary, node *conn.Server) error {
	own, err := s.layout.askOwnLine(ctx, p.Shard, node)
	if err != nil {
		return err
	}
	if own.epoch != p.own.epoch || !slices.Equal(own.marks, p.own.marks) {
		return movingError(p.Shard)
	}
	return s.checkNoKeyMoved(ctx, p, node)
}

func movingError(shard Shard) error { return fmt.Errorf("%w, says %s", ErrMoving, shard.Address) }

// askOwnLine returns what a primary says of itself. It fails with ErrMoving unless that node is
// still a primary, and agrees with m.
func (m *Map) askOwnLine(ctx context.Context, shard Shard, node *conn.Server) (nodeLine, error) {
	view, err := readView(ctx, node)
	if err != nil {
		return nodeLine{}, err
	}
	own := view.myself()
	stillPrimary := own.id == shard.ID && own.primaryID == ""
	if !stillPrimary || !view.Same(m) {
		return nodeLine{}, movingError(shard)
	}
	return own, nil
}

func (m *Map) checkAgrees(ctx context.Context, shard Shard, node *conn.Server) error {
	_, err := m.askOwnLine(ctx, shard, node)
	return err
}

// watchAll checks each shard again and again, and ends the context that it returns at the first
// ErrMoving. Each shard has a goroutine, so that one that hangs cannot hide what the others say.
func watchAll(
	ctx context.Context, shards []Shard, check func(context.Context, Shard, *conn.Server) error,
) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	for _, shard := range shards {
		go func() {
			node := conn.Connect(shard.Address)
			defer node.Close()
			for {
				select {
				case <-ctx.Done():
					return
				case <-time.After(watchEvery):
				}
				if err := check(ctx, shard, node); errors.Is(err, ErrMoving) {
					cancel(err)
				}
			}
		}()
	}
	return ctx, func() { cancel(nil) }
}

// whyStopped prefers a watcher's finding to the error of the question that it has cut short.
func whyStopped(ctx context.Context, err error) error {
	if cause := context.Cause(ctx); errors.Is(cause, ErrMoving) {
		return cause
	}
	return err
}
