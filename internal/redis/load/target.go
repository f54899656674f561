package load

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/conn"
)

// A node is a primary that takes keys.
type node struct {
	*conn.Server
	before conn.Info
	// settings is nil, and modules too, if the server will not tell.
	settings map[string]string
	modules  []string
	maxBulk  int64

	share share
	link  *link
	open  *batch // being filled
}

// A target is one server, or the primaries of a cluster.
type target struct {
	timeout time.Duration
	nodes   []*node
	byAddr  map[string]*node
	owners  []*node // by slot; nil for a single server
}

func (t *target) discover(ctx context.Context, to conn.Address) error {
	t.byAddr = map[string]*node{}
	seed := conn.Connect(to)
	defer seed.Close()
	info, err := t.ready(ctx, seed)
	if err != nil {
		return err
	}
	if info["redis_mode"] == "sentinel" || info["server_mode"] == "sentinel" {
		return fmt.Errorf("%s is a Sentinel, which holds no data; use redis+sentinel:// or the primary's address", to)
	}
	if info["cluster_enabled"] != "1" {
		_, err := t.join(ctx, to)
		return err
	}
	layout, err := cluster.Read(ctx, seed)
	if err != nil {
		return err
	}
	if err := layout.Complete(); err != nil {
		return fmt.Errorf("the cluster of %s cannot take every key; see redis-cli --cluster check: %w", to, err)
	}
	t.owners = make([]*node, cluster.SlotCount)
	for _, shard := range layout.Shards {
		n, err := t.join(ctx, shard.Address)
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

// limited bounds one wait.
func (t *target) limited(ctx context.Context) (context.Context, context.CancelFunc) {
	if t.timeout <= 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeoutCause(ctx, t.timeout, fmt.Errorf("gave up after %s", t.timeout))
}

func (t *target) ready(ctx context.Context, s *conn.Server) (conn.Info, error) {
	ctx, cancel := t.limited(ctx)
	defer cancel()
	return s.Ready(ctx)
}

// join returns the node at an address, and inspects it if it is new.
func (t *target) join(ctx context.Context, at conn.Address) (_ *node, err error) {
	if n := t.byAddr[at.Addr]; n != nil {
		return n, nil
	}
	n := &node{Server: conn.Connect(at)}
	t.byAddr[at.Addr] = n
	if n.before, err = t.ready(ctx, n.Server); err != nil {
		return nil, err
	}
	// A node may announce another address than the one that reached it.
	for _, known := range t.nodes {
		if id := n.before["run_id"]; id != "" && id == known.before["run_id"] {
			t.byAddr[at.Addr] = known
			return known, n.Close()
		}
	}
	t.nodes = append(t.nodes, n)
	return n, n.inspect(ctx)
}

// follow returns the node that a redirection from another one names.
func (t *target) follow(ctx context.Context, from *node, endpoint string) (*node, error) {
	colon := strings.LastIndexByte(endpoint, ':')
	host := strings.Trim(endpoint[:max(colon, 0)], "[]")
	if host == "" {
		host, _, _ = net.SplitHostPort(from.Address.Addr)
	}
	return t.join(ctx, from.Address.At(net.JoinHostPort(host, endpoint[colon+1:])))
}

func (t *target) owner(key []byte) *node {
	if t.owners == nil {
		return t.nodes[0]
	}
	return t.owners[cluster.Slot(key)]
}

// loads reports whether every node knows a format, since a key may move to any.
func (t *target) loads(header string) bool {
	return !slices.ContainsFunc(t.nodes, func(n *node) bool {
		flavor, version := n.before.Release()
		return !rdb.Loads(header, flavor, version)
	})
}

func (t *target) close() {
	for _, n := range t.byAddr {
		n.hangUp()
		_ = n.Close() // nothing is under way
	}
}

// defaultMaxBulk is a server's proto-max-bulk-len unless it is configured.
const defaultMaxBulk = 512 << 20

func (n *node) inspect(ctx context.Context) error {
	flavor, version := n.before.Release()
	switch {
	case n.before.IsReplica():
		return fmt.Errorf("%s is a replica, and its next sync would undo the restore; restore into its primary, %s",
			n.Address, net.JoinHostPort(n.before["master_host"], n.before["master_port"]))
	case !rdb.Loads("REDIS0009", flavor, version):
		return fmt.Errorf("%s runs version %q, and restoring into a running server needs 5.0 or later; use --dir", n.Address, version)
	}
	settings := map[string]string{}
	for _, name := range []string{"save", "dir", "dbfilename", "appendfsync", "no-appendfsync-on-rewrite", "proto-max-bulk-len", "client-query-buffer-limit"} {
		values, err := n.ConfigGet(ctx, name).Result()
		if err != nil && !isRefusal(err) {
			return n.Explain("CONFIG GET", err)
		}
		value, told := values[name]
		if !told && name == "save" {
			settings = nil
			break
		}
		settings[name] = value
	}
	n.settings, n.maxBulk = settings, defaultMaxBulk
	if limit, err := strconv.ParseInt(settings["proto-max-bulk-len"], 10, 64); err == nil {
		n.maxBulk = limit
	}
	if limit, err := strconv.ParseInt(settings["client-query-buffer-limit"], 10, 64); err == nil {
		n.maxBulk = min(n.maxBulk, limit)
	}
	return n.listModules(ctx)
}

// isRefusal tells a server's error reply from a failure to get any reply.
func isRefusal(err error) bool { return redis.HasErrorPrefix(err, "") }

func hasPrefix(err error, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return redis.HasErrorPrefix(err, prefix) })
}
