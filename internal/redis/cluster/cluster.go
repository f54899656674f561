// Package cluster reads the layout of a Redis Cluster.
package cluster

import (
	"context"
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
	// Self marks the shard of the node that was asked.
	Self bool
}

// Map is one node's view of the cluster.
type Map struct {
	// Shards are in the order of their first slots.
	Shards []Shard
	// nodes has every node that is known, with replicas and with primaries that own no slot.
	nodes []nodeLine
}

// Read asks a node for the layout, and finds the address at which each shard can be reached.
// Those addresses keep the node's credentials. Read waits for a node that is busy or loading.
func Read(ctx context.Context, node *conn.Server) (*Map, error) {
	m, err := readView(ctx, node)
	if err != nil {
		return nil, err
	}
	m.locate(ctx, node)
	return m, nil
}

// readView is Read for a caller that needs no addresses.
func readView(ctx context.Context, node *conn.Server) (*Map, error) {
	reply, err := node.Ask(ctx, "CLUSTER NODES")
	if err != nil {
		return nil, err
	}
	text, _ := reply.Text()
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

// myself returns the line of the node that was asked.
func (m *Map) myself() nodeLine {
	return m.findNode(func(n nodeLine) bool { return n.myself })
}

// node returns the line of the node with that ID.
func (m *Map) node(id string) nodeLine {
	return m.findNode(func(n nodeLine) bool { return n.id == id })
}

// findNode returns an empty line if no node matches.
func (m *Map) findNode(matches func(nodeLine) bool) nodeLine {
	i := slices.IndexFunc(m.nodes, matches)
	if i < 0 {
		return nodeLine{}
	}
	return m.nodes[i]
}
