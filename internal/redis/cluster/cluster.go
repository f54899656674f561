// Package cluster reads the layout of a Redis Cluster.
package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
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
	// Moving is set while that node sends or takes a slot.
	Moving bool
}

// Read asks a node for the layout. The shards' addresses keep its credentials.
func Read(ctx context.Context, node *conn.Server) (*Map, error) {
	text, err := node.ClusterNodes(ctx).Result()
	if err != nil {
		return nil, node.Explain("CLUSTER NODES", err)
	}
	return parse(text, node.Address)
}

// OwnSlots reads the slots of a node's shard from its nodes.conf, if that can be read.
func OwnSlots(path string) Slots {
	raw, _ := os.ReadFile(path)
	text, _, _ := strings.Cut(string(raw), "\nvars ")
	m, err := parse(text, conn.Address{})
	if err != nil {
		return nil
	}
	return m.Own()
}

// Own are the slots of the node's own shard.
func (m *Map) Own() Slots {
	if i := slices.IndexFunc(m.Shards, func(s Shard) bool { return s.Self }); i >= 0 {
		return m.Shards[i].Slots
	}
	return nil
}

func parse(text string, asked conn.Address) (*Map, error) {
	m, own := &Map{}, ""
	for line := range strings.Lines(text) {
		f := strings.Fields(line)
		if len(f) < 8 {
			return nil, fmt.Errorf("CLUSTER NODES gave a line that is too short: %.100q", line)
		}
		flags := strings.Split(f[2], ",")
		myself := slices.Contains(flags, "myself")
		if myself {
			own = cmp.Or(strings.Trim(f[3], "-"), f[0])
		}
		shard := Shard{ID: f[0], Address: asked, Epoch: f[6]}
		for _, item := range f[8:] {
			if item[0] == '[' {
				m.Moving = true
				continue
			}
			from, to, _ := strings.Cut(item, "-")
			first, err := strconv.Atoi(from)
			last, lastErr := strconv.Atoi(cmp.Or(to, from))
			if err != nil || lastErr != nil {
				return nil, fmt.Errorf("CLUSTER NODES gave %.40q for a slot", item)
			}
			shard.Slots = append(shard.Slots, Range{first, last})
		}
		if len(shard.Slots) == 0 {
			continue
		}
		// The address that reached this node is better than the one that it announces.
		if !myself {
			shard.Address = nodeAddress(f[1], asked)
		}
		m.Shards = append(m.Shards, shard)
	}
	for i := range m.Shards {
		m.Shards[i].Self = m.Shards[i].ID == own
	}
	slices.SortFunc(m.Shards, func(a, b Shard) int { return a.Slots[0][0] - b.Slots[0][0] })
	return m, nil
}

// nodeAddress reads ip:port@busport,hostname. A certificate names the host, if
// the node announces one.
func nodeAddress(field string, asked conn.Address) conn.Address {
	endpoint, rest, _ := strings.Cut(field, "@")
	colon := strings.LastIndexByte(endpoint, ':')
	address := asked.At(net.JoinHostPort(endpoint[:max(colon, 0)], endpoint[colon+1:]))
	if extras := strings.Split(rest, ","); len(extras) > 1 && extras[1] != "" && address.TLS != nil {
		address.TLS.ServerName = extras[1]
	}
	return address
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

// Same reports whether both give the same slots to the same nodes.
func (m *Map) Same(other *Map) bool {
	return slices.EqualFunc(m.Shards, other.Shards, func(a, b Shard) bool { return a.ID == b.ID && slices.Equal(a.Slots, b.Slots) })
}

// ErrMoving means that slots are changing hands, so that a key could be missed
// by the snapshots of both its old shard and its new one.
var ErrMoving = errors.New("slots are moving between shards")

// Settled asks every primary, since only a node itself shows its migrations. It
// fails with ErrMoving unless all agree with m and none moves a slot. The result
// differs between two calls if any slot has changed hands in between.
func (m *Map) Settled(ctx context.Context) (epochs string, _ error) {
	for _, shard := range m.Shards {
		node := conn.Connect(shard.Address)
		view, err := Read(ctx, node)
		if err := errors.Join(err, node.Close()); err != nil {
			return "", err
		}
		i := slices.IndexFunc(view.Shards, func(s Shard) bool { return s.Self })
		if view.Moving || !view.Same(m) || i < 0 || view.Shards[i].ID != shard.ID {
			return "", fmt.Errorf("%w, says %s", ErrMoving, shard.Address)
		}
		epochs += view.Shards[i].Epoch + " "
	}
	return epochs, nil
}
