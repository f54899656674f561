// Package cluster reads the layout of a Redis Cluster.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"redoubt/internal/redis/conn"
)

// Shard is a primary that owns slots.
type Shard struct {
	ID      string
	Address conn.Address
	Slots   Slots
	// Epoch rises whenever the shard takes a slot or fails over.
	Epoch string
	// Self marks the shard of the node that was asked.
	Self bool
}

// Map is one node's view of the cluster.
type Map struct {
	// Shards are in the order of their first slots.
	Shards []Shard
	// Moving is set while that node is migrating or importing a slot.
	Moving bool
}

// Read asks a node for the layout. The shards' addresses keep that node's credentials.
func Read(ctx context.Context, node *conn.Server) (*Map, error) {
	text, err := node.ClusterNodes(ctx).Result()
	if err != nil {
		return nil, node.Explain("CLUSTER NODES", err)
	}
	return parseNodes(text, node.Address)
}

// OwnSlots reads the slots of a node's shard from its nodes.conf. It returns nil if the
// file cannot be read.
func OwnSlots(path string) Slots {
	raw, _ := os.ReadFile(path)
	// Up to its last line, the file has the format of CLUSTER NODES.
	text, _, _ := strings.Cut(string(raw), "\nvars ")
	m, err := parseNodes(text, conn.Address{})
	if err != nil {
		return nil
	}
	return m.Own()
}

// Own returns the slots of the node's own shard.
func (m *Map) Own() Slots {
	shard, _ := m.ownShard()
	return shard.Slots
}

func (m *Map) ownShard() (shard Shard, found bool) {
	i := slices.IndexFunc(m.Shards, func(s Shard) bool { return s.Self })
	if i < 0 {
		return Shard{}, false
	}
	return m.Shards[i], true
}

// Complete fails unless every slot has exactly one owner.
func (m *Map) Complete() error {
	sets := make([]Slots, len(m.Shards))
	for i, s := range m.Shards {
		sets[i] = s.Slots
	}
	return Cover(sets...)
}

// Addresses lists the primaries.
func (m *Map) Addresses() []conn.Address {
	all := make([]conn.Address, len(m.Shards))
	for i, s := range m.Shards {
		all[i] = s.Address
	}
	return all
}

// Same reports whether both maps give the same slots to the same nodes.
func (m *Map) Same(other *Map) bool {
	return slices.EqualFunc(m.Shards, other.Shards, func(a, b Shard) bool {
		return a.ID == b.ID && slices.Equal(a.Slots, b.Slots)
	})
}

// ErrMoving means that slots are moving between shards. A key could then be missed by
// the snapshots of both its old shard and its new shard.
var ErrMoving = errors.New("slots are moving between shards")

// Settled fails with ErrMoving unless all primaries agree with m and none is moving a slot.
// It asks every primary, because a node shows only its own migrations. The epochs differ
// between two calls if any slot has moved in between.
func (m *Map) Settled(ctx context.Context) (epochs string, _ error) {
	for _, shard := range m.Shards {
		node := conn.Connect(shard.Address)
		view, err := Read(ctx, node)
		err = errors.Join(err, node.Close())
		if err != nil {
			return "", err
		}
		own, found := view.ownShard()
		stillPrimary := found && own.ID == shard.ID
		sameLayout := !view.Moving && view.Same(m)
		if !stillPrimary || !sameLayout {
			return "", fmt.Errorf("%w, says %s", ErrMoving, shard.Address)
		}
		epochs += own.Epoch + " "
	}
	return epochs, nil
}
