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

	t testing.TB
}

// StartCluster shares the slots evenly among that many primaries, in order, and
// waits until each of them serves.
func StartCluster(t testing.TB, shards int, args ...string) *Cluster {
	t.Helper()
	c := &Cluster{t: t}
	var addrs, buses []string
	for i := range shards {
		// The default port of the bus, 10000 higher, may be taken or not exist.
		bus := strconv.Itoa(FreePort(t))
		node := StartRedis(t, t.TempDir(), slices.Concat([]string{"--cluster-enabled", "yes", "--cluster-port", bus}, args)...)
		node.Run("CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(i+1))
		node.Run("CLUSTER", "ADDSLOTSRANGE", strconv.Itoa(i*clusterSlots/shards), strconv.Itoa((i+1)*clusterSlots/shards-1))
		for j, other := range c.Nodes {
			node.Run("CLUSTER", "MEET", "127.0.0.1", strconv.Itoa(other.Port), buses[j])
		}
		c.Nodes, addrs, buses = append(c.Nodes, node), append(addrs, node.Addr), append(buses, bus)
	}
	for _, node := range c.Nodes {
		WaitFor(t, "the cluster to form", func() bool {
			info := node.ClusterInfo(t.Context()).Val()
			return strings.Contains(info, "cluster_state:ok") && strings.Contains(info, fmt.Sprintf("cluster_size:%d\r", shards))
		})
	}
	c.Client = redis.NewClusterClient(&redis.ClusterOptions{Addrs: addrs, Protocol: 2, ReadTimeout: -1, DisableIdentity: true})
	t.Cleanup(func() { _ = c.Client.Close() })
	return c
}

// Owner is the node that serves a slot.
func (c *Cluster) Owner(slot int) *Redis {
	c.t.Helper()
	for _, node := range c.Nodes {
		ranges, err := node.ClusterSlots(c.t.Context()).Result() //nolint:staticcheck // every release has it, and in one shape
		Must(c.t, err)
		for _, r := range ranges {
			if r.Start <= slot && slot <= r.End && r.Nodes[0].ID == nodeID(node) {
				return node
			}
		}
	}
	c.t.Fatalf("no node serves slot %d", slot)
	return nil
}

func nodeID(node *Redis) string { return fmt.Sprint(node.Run("CLUSTER", "MYID").Val()) }

// MoveSlot migrates a slot with its keys, as redis-cli does.
func (c *Cluster) MoveSlot(slot int, to *Redis) {
	c.t.Helper()
	c.BeginMove(slot, to)()
}

// BeginMove marks a slot as migrating, and returns a function that moves its
// keys and hands it over.
func (c *Cluster) BeginMove(slot int, to *Redis) (finish func()) {
	c.t.Helper()
	from, number := c.Owner(slot), strconv.Itoa(slot)
	if from == to {
		return func() {}
	}
	to.Run("CLUSTER", "SETSLOT", number, "IMPORTING", nodeID(from))
	from.Run("CLUSTER", "SETSLOT", number, "MIGRATING", nodeID(to))
	return func() {
		c.t.Helper()
		for {
			keys, err := from.ClusterGetKeysInSlot(c.t.Context(), slot, 1000).Result()
			if Must(c.t, err); len(keys) == 0 {
				break
			}
			from.Run(append([]string{"MIGRATE", "127.0.0.1", strconv.Itoa(to.Port), "", "0", "60000", "KEYS"}, keys...)...)
		}
		for _, node := range slices.Concat([]*Redis{to, from}, c.Nodes) {
			node.Run("CLUSTER", "SETSLOT", number, "NODE", nodeID(to))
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
