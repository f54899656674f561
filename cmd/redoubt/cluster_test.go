package main

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"redoubt/agent"
	"redoubt/internal/redis/cluster"
	"redoubt/internal/rig"
)

// cluster starts three shards with some data, and points the program at them.
func (u *operator) cluster(args ...string) *rig.Cluster {
	return u.fillCluster(rig.StartCluster(u, 3, args...))
}

func (u *operator) fillCluster(c *rig.Cluster) *rig.Cluster {
	pipe := c.Client.Pipeline()
	for i := range 100 {
		pipe.Set(u.Context(), fmt.Sprint("string:", i), i, 0)
		pipe.HSet(u.Context(), fmt.Sprint("hash:", i), "n", i)
		pipe.RPush(u.Context(), fmt.Sprint("{tag}list:", i), i, "x")
	}
	_, err := pipe.Exec(u.Context())
	rig.Must(u, err)
	u.setenv("REDOUBT_REDIS="+c.Nodes[1].Addr, "REDOUBT_CLUSTER=true")
	return c
}

func TestThreeShardsIntoAnyShape(t *testing.T) {
	u := newOperator(t)
	three := u.cluster()
	want := three.Dump()
	u.setenv("REDOUBT_TARGET=file://" + u.path("far"))
	u.ok("doctor")
	set := u.backup()
	equal(t, "shards and keys", fmt.Sprint(set.Shards, *set.Keys, len(u.list())), "3 300 1")
	rig.Must(t, os.RemoveAll(u.store))

	four := rig.StartCluster(t, 4)
	u.into(four.Nodes[0].Addr)
	equal(t, "four shards hold the same", maps.Equal(four.Dump(), want), true)
	one := rig.StartRedis(t, t.TempDir())
	u.into(one.Addr)
	equal(t, "one server holds the same", maps.Equal(one.Digests(), want), true)
	equal(t, "keys drilled", decode[agent.DrillResult](u.ok("drill", "--json")).Keys, 300)

	u.exits(2, "restore", "--dir", "d").says("--shard", "3: slots")
	equal(t, "the last shard", u.restored("--shard", "3"), three.Owner(cluster.SlotCount-1).Fingerprint())

	nodesConf := rig.ReadFile(t, filepath.Join(three.Owner(0).Dir, "nodes.conf"))
	node := filepath.Dir(u.write("node/nodes.conf", string(nodesConf)))
	u.exits(1, "restore", "--shard", "3", "--dir", node, "--force").says("nodes.conf gives its node the slots 0-")
	u.ok("restore", "--shard", "1", "--dir", node).hides("did not exist")
	u.ok("restore", "--shard", "1", "--dir", "typo").says("did not exist")

	// The reverse also works: a single server's backup goes into a cluster.
	for _, node := range three.Nodes {
		node.Run("FLUSHALL")
	}
	u.backup("--name", "one", "--cluster=false", "--redis", one.Addr)
	u.into(three.Nodes[0].Addr, "--name", "one")
	equal(t, "three shards hold the same", maps.Equal(three.Dump(), want), true)
	u.ok("doctor", "--cluster=false").says("holds one shard")
	u.ok("backup", "--name", "node", "--cluster=false").says("holds one shard")
}

func TestASetIsOneUnit(t *testing.T) {
	u := newOperator(t)
	c := u.cluster()
	u.setenv("REDOUBT_TARGET=file://" + u.path("far"))
	first := string(u.backup("--source", "bgsave").ID)
	for _, tier := range []string{"hourly", "daily"} {
		rig.Must(t, os.Remove(only(t, u.path("far/redis"), tier, "*.shard2.rdb.gpg")))
	}
	empty := rig.StartRedis(t, t.TempDir())
	u.exits(1, "restore", "--from", u.path("far"), "--into", empty.Addr)
	equal(t, "keys written from an incomplete set", empty.DBSize(t.Context()).Val(), 0)
	u.exits(1, "status")
	u.exits(1, "verify").says("shard2")
	u.ok("verify", "--repair")
	u.ok("status")

	u.backup("--keep-hourly", "0", "--keep-daily", "0", "--keep-min", "1")
	left, _ := filepath.Glob(u.path("*/redis/*/*" + first + "*"))
	equal(t, "files of the pruned set", len(left), 0)

	c.Owner(0).Run("FLUSHALL")
	u.ok("backup").says("shard 1 of", "has shrunk")
}

func TestReshardingNeverYieldsASetWithKeysMissing(t *testing.T) {
	u := newOperator(t)
	c := u.cluster("--rdb-key-save-delay", "1000")
	want := c.Dump()
	tag := cluster.Slot([]byte("tag"))
	other := func() *rig.Redis {
		if c.Owner(tag) == c.Nodes[0] {
			return c.Nodes[2]
		}
		return c.Nodes[0]
	}

	// A third of the keys change shards at a random point of each backup.
	random := rand.New(rand.NewPCG(5, 6))
	for range rig.Rounds(3, 30) {
		watched := c.Nodes[random.IntN(3)]
		syncs := watched.Field("sync_full")
		backup := rig.Start(t, u.command("backup", "--cluster-parallel", "1", "--retry-for", "1m"))
		rig.WaitFor(t, "a shard's snapshot", func() bool { return watched.Field("sync_full") != syncs })
		c.MoveSlot(tag, other())
		equal(t, "exit code", backup.ExitCode(), 0)
	}
	for _, set := range u.list() {
		one := rig.StartRedis(t, t.TempDir())
		u.into(one.Addr, string(set.ID))
		equal(t, "all keys are in "+string(set.ID), maps.Equal(one.Digests(), want), true)
	}
}

// sentinelGroup starts a primary, two replicas and three Sentinels.
func (u *operator) sentinelGroup(args ...string) (nodes []*rig.Redis, sentinels []*rig.Sentinel) {
	primary := u.redis(args...)
	nodes = []*rig.Redis{primary, replicaOf(u.T, primary, args...), replicaOf(u.T, primary, args...)}
	sentinels = rig.StartSentinels(u, primary, 3)
	var addrs []string
	for _, s := range sentinels {
		rig.WaitFor(u, "Sentinel to know the replicas", func() bool {
			return strings.Count(fmt.Sprint(s.Replicas(u.Context(), rig.SentinelName).Val()), "master-link-status:ok") == 2
		})
		addrs = append(addrs, s.Addr)
	}
	u.setenv("REDOUBT_REDIS=redis+sentinel://127.0.0.1:1," + strings.Join(addrs, ",") + "/" + rig.SentinelName)
	return nodes, sentinels
}

func follows(replica, primary *rig.Redis) bool {
	return replica.Field("master_port") == fmt.Sprint(primary.Port) && replica.Field("master_link_status") == "up"
}

// awaitPromotion waits until one of two replicas is the primary of the other, and returns that primary.
func awaitPromotion(t *testing.T, a, b *rig.Redis) *rig.Redis {
	rig.WaitFor(t, "the failover", func() bool {
		a, b = b, a // Each poll tries the other node.
		return a.Field("role") == "master" && follows(b, a)
	})
	return a
}

func TestFailoverInTheMiddleOfARun(t *testing.T) {
	u := newOperator(t)
	nodes, sentinels := u.sentinelGroup()
	u.exits(1, "backup", "--redis", sentinels[0].Addr).says("is a Sentinel", "redis+sentinel://")
	u.backup()
	equal(t, "saves on the primary", nodes[0].Field("rdb_saves"), "0")
	alerts := u.alerts()
	d := u.startFollowing()
	u.writeAndAwaitJournal(nodes[0], u.path("far"))
	before := nodes[0].Fingerprint()
	at := nextSecond(t)

	nodes[0].Kill()
	during := rig.Start(t, u.command("backup"))
	primary := awaitPromotion(t, nodes[1], nodes[2])
	equal(t, "the backup begun with no primary", during.ExitCode(), 0)
	primary.Run("SET", "after", "the failover")
	u.writeAndAwaitJournal(primary, u.path("far"))
	stop(t, d)
	equal(t, "alerts", alerts(), "")
	equal(t, "windows", strings.Count(u.ok("list").stdout, "Any second from"), 1)
	equal(t, "before", u.restored("--at", at), before)
	equal(t, "after", u.restored(), primary.Fingerprint())
}

func TestLiveRestoreIsNotLostInAFailover(t *testing.T) {
	u := newOperator(t)
	nodes, sentinels := u.sentinelGroup()
	want := nodes[0].Fingerprint()
	u.backup()
	nodes[0].Run("FLUSHALL")
	rig.WaitFor(t, "a failover to begin", func() bool {
		return sentinels[0].Failover(t.Context(), rig.SentinelName).Err() == nil
	})
	u.into("redis+sentinel://" + sentinels[0].Addr + "," + sentinels[1].Addr + "/" + rig.SentinelName)
	equal(t, "the new primary's digest", awaitPromotion(t, nodes[1], nodes[2]).Fingerprint(), want)
}

func TestShardThatDropsItsSnapshotIsTriedAgain(t *testing.T) {
	u := newOperator(t)
	node := u.cluster().Nodes[0]
	node.Run("CONFIG", "SET", "rdb-key-save-delay", "50000")
	backup := rig.Start(t, u.command("backup", "--retry-for", "1m"))
	rig.WaitFor(t, "the fork", func() bool { return node.Field("rdb_bgsave_in_progress") == "1" })
	node.Run("CONFIG", "SET", "rdb-key-save-delay", "0")
	node.Run("CLIENT", "KILL", "TYPE", "replica")
	equal(t, "exit code", backup.ExitCode(), 0)
	equal(t, "keys and tries", fmt.Sprint(*u.list()[0].Keys, " ", node.Field("sync_full")), "300 2")
}

func TestOnlyThePrimarysSidecarBacksUp(t *testing.T) {
	u := newOperator(t)
	nodes, _ := u.sentinelGroup()
	alerts := u.alerts()
	for i, node := range nodes {
		u.daemon("--role", "primary", "--redis", node.Addr, "--store", u.path(fmt.Sprint(i)),
			"--target", "file://"+u.path("far"), "--schedule", "@every 2s")
	}
	u.awaitBackups(u.path("far"), 2)
	u.ok("backup", "--role", "primary", "--redis", nodes[1].Addr).says("No backup")
	equal(t, "backups by the replicas' sidecars", backupsIn(u.path("1"))+backupsIn(u.path("2")), 0)
	equal(t, "alerts", alerts(), "")

	nodes[0].Kill()
	next, other := "1", "2"
	if awaitPromotion(t, nodes[1], nodes[2]) == nodes[2] {
		next, other = other, next
	}
	u.awaitBackups(u.path(next), 2)
	equal(t, "backups by the remaining replica's sidecar", backupsIn(u.path(other)), 0)

	// The old primary comes back empty, and calls itself primary until Sentinel demotes it.
	made := backupsIn(u.path("0"))
	nodes[0].Restart()
	rig.WaitFor(t, "its demotion", func() bool { return nodes[0].Field("role") == "slave" })
	equal(t, "backups by the old primary's sidecar", backupsIn(u.path("0")), made)
}

// This test follows the two procedures of docs/clusters.md, and then causes a failover.
func TestRestoreThatAFailoverCannotUndo(t *testing.T) {
	u := newOperator(t)
	nodes, sentinels := u.sentinelGroup("--save", "3600 1")
	want := nodes[0].Fingerprint()
	id := string(u.backup().ID)
	awaitDigest := func(what string, nodes ...*rig.Redis) {
		for _, node := range nodes {
			rig.WaitFor(t, what+" to reach "+node.Addr, func() bool {
				return node.Do(t.Context(), "DEBUG", "DIGEST").Val() == want
			})
		}
	}
	nodes[0].Run("FLUSHALL")
	u.into("redis+sentinel://"+sentinels[0].Addr+"/"+rig.SentinelName, id)
	awaitDigest("the live restore", nodes...)

	nodes[0].Run("SET", "bad", "deploy")
	for _, node := range []*rig.Redis{nodes[2], nodes[1], nodes[0]} {
		node.Stop()
	}
	for _, node := range nodes {
		u.ok("restore", id, "--dir", node.Dir, "--force")
	}
	// The nodes start in the worst order, with the replicas first.
	nodes[1].Restart()
	nodes[2].Restart()
	nodes[0].Restart()
	// The Sentinels may have promoted any of them meanwhile.
	rig.WaitFor(t, "one node to lead the others", func() bool {
		nodes = append(nodes[1:], nodes[0]) // Each poll tries the next node.
		known := sentinels[0].Master(t.Context(), rig.SentinelName).Val()
		isPrimary := known["port"] == fmt.Sprint(nodes[0].Port) && known["flags"] == "master"
		othersFollow := follows(nodes[1], nodes[0]) && follows(nodes[2], nodes[0])
		return isPrimary && othersFollow
	})
	awaitDigest("the restored files", nodes...)
	nodes[0].Kill()
	awaitPromotion(t, nodes[1], nodes[2])
	awaitDigest("the restored files", nodes[1:]...)
}
