package rig

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

const clusterSlots = 16384

// Cluster is a running Redis Cluster of primaries, and a client for it.
type Cluster struct {
	Nodes  []*Redis
	Client *redis.ClusterClient

	t        testing.TB
	busPorts []string
}

// StartCluster shares the slots evenly among that many primaries, in order, and
// waits until each of them serves.
func StartCluster(t testing.TB, shards int, args ...string) *Cluster {
	t.Helper()
	return StartClusterWith(t, shards, func() []string { return args })
}

// StartClusterWith is like StartCluster, but calls args for each node.
func StartClusterWith(t testing.TB, shards int, args func() []string) *Cluster {
	t.Helper()
	c := &Cluster{t: t}
	var addrs []string
	for i := range shards {
		node, busPort := startClusterNode(t, args())
		addSlots := []string{"CLUSTER", "ADDSLOTS"}
		for slot := i * clusterSlots / shards; slot < (i+1)*clusterSlots/shards; slot++ {
			addSlots = append(addSlots, strconv.Itoa(slot))
		}
		node.Run("CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(i+1))
		node.Run(addSlots...)
		c.join(node, busPort)
		addrs = append(addrs, node.Addr)
	}
	fullSize := fmt.Sprintf("cluster_size:%d\r", shards)
	for _, node := range c.Nodes {
		WaitFor(t, "the cluster to form", func() bool {
			info := node.ClusterInfo(t.Context()).Val()
			return strings.Contains(info, "cluster_state:ok") && strings.Contains(info, fullSize)
		})
	}
	c.Client = redis.NewClusterClient(&redis.ClusterOptions{Addrs: addrs, Protocol: 2, ReadTimeout: -1, DisableIdentity: true})
	t.Cleanup(func() { _ = c.Client.Close() })
	return c
}

func startClusterNode(t testing.TB, args []string) (node *Redis, busPort string) {
	t.Helper()
	args = slices.Concat([]string{"--cluster-enabled", "yes"}, args)
	// The bus port defaults to the client port plus 10000, which may be taken. Only from
	// Redis 7.0 on can it be chosen.
	if RedisBefore7(t) {
		node = StartRedis(t, t.TempDir(), args...)
		return node, strconv.Itoa(node.Port + 10000)
	}
	busPort = strconv.Itoa(FreePort(t))
	return StartRedis(t, t.TempDir(), append(args, "--cluster-port", busPort)...), busPort
}

func (c *Cluster) join(node *Redis, busPort string) {
	c.t.Helper()
	for i, other := range c.Nodes {
		node.Run("CLUSTER", "MEET", "127.0.0.1", strconv.Itoa(other.Port), c.busPorts[i])
	}
	c.Nodes = append(c.Nodes, node)
	c.busPorts = append(c.busPorts, busPort)
}

// AddNode adds a primary without slots, and waits until all nodes know each other.
func (c *Cluster) AddNode(args ...string) *Redis {
	c.t.Helper()
	added, busPort := startClusterNode(c.t, args)
	c.join(added, busPort)
	for _, node := range c.Nodes {
		for _, other := range c.Nodes {
			WaitFor(c.t, "the nodes to meet", func() bool {
				return strings.Contains(node.ClusterNodes(c.t.Context()).Val(), other.NodeID())
			})
		}
	}
	WaitFor(c.t, "the new node to serve", func() bool {
		return strings.Contains(added.ClusterInfo(c.t.Context()).Val(), "cluster_state:ok")
	})
	return added
}

// Owner is the node that serves a slot.
func (c *Cluster) Owner(slot int) *Redis {
	c.t.Helper()
	for _, node := range c.Nodes {
		//nolint:staticcheck // CLUSTER SLOTS is deprecated, but every release has it, with the same reply.
		ranges, err := node.ClusterSlots(c.t.Context()).Result()
		Must(c.t, err)
		for _, r := range ranges {
			inRange := r.Start <= slot && slot <= r.End
			if inRange && r.Nodes[0].ID == node.NodeID() {
				return node
			}
		}
	}
	c.t.Fatalf("no node serves slot %d", slot)
	return nil
}

// NodeID is the server's name in its cluster.
func (r *Redis) NodeID() string { return fmt.Sprint(r.Run("CLUSTER", "MYID").Val()) }

// MoveSlot migrates a slot with its keys, as redis-cli does.
func (c *Cluster) MoveSlot(slot int, to *Redis) {
	c.t.Helper()
	finish := c.BeginMove(slot, to)
	finish()
}

// BeginMove marks a slot as migrating, and returns a function that moves the slot's
// keys and hands the slot over.
func (c *Cluster) BeginMove(slot int, to *Redis) (finish func()) {
	c.t.Helper()
	from := c.Owner(slot)
	number := strconv.Itoa(slot)
	if from == to {
		return func() {}
	}
	to.Run("CLUSTER", "SETSLOT", number, "IMPORTING", from.NodeID())
	from.Run("CLUSTER", "SETSLOT", number, "MIGRATING", to.NodeID())
	return func() {
		c.t.Helper()
		for {
			keys, err := from.ClusterGetKeysInSlot(c.t.Context(), slot, 1000).Result()
			Must(c.t, err)
			if len(keys) == 0 {
				break
			}
			migrate := []string{"MIGRATE", "127.0.0.1", strconv.Itoa(to.Port), "", "0", "60000", "KEYS"}
			from.Run(append(migrate, keys...)...)
		}
		for _, node := range slices.Concat([]*Redis{to, from}, c.Nodes) {
			node.Run("CLUSTER", "SETSLOT", number, "NODE", to.NodeID())
		}
	}
}

// Dump maps every key to its DEBUG DIGEST-VALUE. A key on two nodes fails the test.
func (c *Cluster) Dump() map[string]string {
	c.t.Helper()
	all := map[string]string{}
	for _, node := range c.Nodes {
		for key, digest := range node.Digests() {
			if _, twice := all[key]; twice {
				c.t.Fatalf("two nodes hold the key %q", key)
			}
			all[key] = digest
		}
	}
	return all
}

// Digests maps every key of database 0 to its DEBUG DIGEST-VALUE.
func (r *Redis) Digests() map[string]string {
	r.t.Helper()
	keys, err := r.Keys(r.Context(), "*").Result()
	Must(r.t, err)
	digests, err := r.Run(append([]string{"DEBUG", "DIGEST-VALUE"}, keys...)...).StringSlice()
	Must(r.t, err)
	all := make(map[string]string, len(keys))
	for i, key := range keys {
		all[key] = digests[i]
	}
	return all
}
