package load

import (
	"context"
	"fmt"
	"net"
	"strings"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/conn"
)

// A target is one server, or the primaries of a cluster.
type target struct {
	// timeout limits each wait for a server, and slotPatience each wait for a slot to finish its migration.
	timeout, slotPatience time.Duration

	nodes  []*node
	byAddr map[string]*node
	// owners has the node of each slot. It is nil for a single server.
	owners []*node
}

func (t *target) isCluster() bool { return t.owners != nil }

// discover adds the server at to or, if that server is part of a cluster, all primaries of the cluster.
func (t *target) discover(ctx context.Context, to conn.Address) error {
	t.byAddr = map[string]*node{}
	seed := connectPatiently(to, t.timeout)
	defer seed.Close()
	info, err := t.ready(ctx, seed)
	if err != nil {
		return err
	}
	if info["redis_mode"] == "sentinel" || info["server_mode"] == "sentinel" {
		return fmt.Errorf("%s is a Sentinel, which holds no data; use redis+sentinel:// or the primary's address", to)
	}
	if info["cluster_enabled"] == "1" {
		return t.discoverCluster(ctx, seed)
	}
	_, err = t.nodeAt(ctx, to)
	return err
}

func (t *target) discoverCluster(ctx context.Context, seed *conn.Server) error {
	reading, cancel := t.withTimeout(ctx)
	defer cancel()
	layout, err := cluster.Read(reading, seed)
	if err != nil {
		return err
	}
	if err := layout.Complete(); err != nil {
		return fmt.Errorf("the cluster of %s cannot take every key; see redis-cli --cluster check: %w", seed.Address, err)
	}
	t.owners = make([]*node, cluster.SlotCount)
	for _, shard := range layout.Shards {
		n, err := t.nodeAt(ctx, shard.Address)
		if err != nil {
			return err
		}
		for _, r := range shard.Slots {
			for slot := r[0]; slot <= r[1]; slot++ {
				t.owners[slot] = n
			}
		}
	}
	return nil
}

// withTimeout limits one wait for a server.
func (t *target) withTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	if t.timeout <= 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeoutCause(ctx, t.timeout, fmt.Errorf("gave up after %s", t.timeout))
}

func (t *target) ready(ctx context.Context, s *conn.Server) (conn.Info, error) {
	ctx, cancel := t.withTimeout(ctx)
	defer cancel()
	return s.Ready(ctx)
}

// nodeAt returns the node at an address. If the node is new, nodeAt adds and inspects it.
func (t *target) nodeAt(ctx context.Context, at conn.Address) (*node, error) {
	if n := t.byAddr[at.Addr]; n != nil {
		return n, nil
	}
	n := &node{Server: connectPatiently(at, t.timeout), busyTimeout: t.timeout}
	t.byAddr[at.Addr] = n
	info, err := t.ready(ctx, n.Server)
	if err != nil {
		return nil, err
	}
	n.before = info
	// A node may announce another address than the address that first reached it.
	if known := t.nodeWithRunID(info["run_id"]); known != nil {
		t.byAddr[at.Addr] = known
		return known, n.Close()
	}
	t.nodes = append(t.nodes, n)
	return n, n.inspect(ctx)
}

func (t *target) nodeWithRunID(id string) *node {
	for _, n := range t.nodes {
		if id != "" && id == n.before["run_id"] {
			return n
		}
	}
	return nil
}

// followRedirect returns the node at the endpoint that a redirection names. An endpoint
// without a host is on the same host as from, the node that sent the redirection.
func (t *target) followRedirect(ctx context.Context, from *node, endpoint string) (*node, error) {
	colon := strings.LastIndexByte(endpoint, ':')
	host := strings.Trim(endpoint[:max(colon, 0)], "[]")
	port := endpoint[colon+1:]
	if host == "" {
		host, _, _ = net.SplitHostPort(from.Address.Addr)
	}
	return t.nodeAt(ctx, from.Address.At(net.JoinHostPort(host, port)))
}

// owner returns the node that a key goes to.
func (t *target) owner(key []byte) *node {
	if !t.isCluster() {
		return t.nodes[0]
	}
	return t.owners[cluster.Slot(key)]
}

// loads reports whether every node knows a format. A key may move to any node.
func (t *target) loads(header string) bool {
	for _, n := range t.nodes {
		flavor, version := n.before.Release()
		if !rdb.Loads(header, flavor, version) {
			return false
		}
	}
	return true
}

// disconnect closes every link. No batch may be in flight.
func (t *target) disconnect() {
	for _, n := range t.byAddr {
		n.disconnect()
	}
}

func (t *target) close() {
	t.disconnect()
	for _, n := range t.byAddr {
		_ = n.Close() // No command is in flight.
	}
}
