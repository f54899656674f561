package main

import (
	"os"
	"testing"

	"redoubt/internal/redis/cluster"
	"redoubt/internal/rig"
)

func TestRollbackIsNoticedWithANewLocalStore(t *testing.T) {
	for name, losesWrites := range map[string]bool{"rollback": true, "clean failover": false} {
		t.Run(name, func(t *testing.T) {
			u := newOperator(t)
			old := u.redis()
			network := rig.StartProxy(t, old.Addr)
			successor := replicaThrough(t, network)
			d := u.startFollowing()
			u.writeAndAwaitJournal(old, u.path("far"))
			old.Run("SET", "last", "shared write")
			rig.WaitFor(t, "the replica", func() bool { return successor.Exists(t.Context(), "last").Val() == 1 })
			network.Stall()
			if losesWrites {
				old.Run("SET", "lost", "1")
			}
			want := old.Fingerprint()
			stop(t, d)
			old.Kill()
			successor.Run("REPLICAOF", "NO", "ONE")
			rig.Must(t, os.RemoveAll(u.store))
			nextSecond(t)

			u.setenv("REDOUBT_REDIS="+successor.Addr, "REDOUBT_TARGET=file://"+u.path("far"))
			warned := u.backupWarnings()
			if !losesWrites {
				equal(t, "warnings", warned.stdout, "")
				return
			}
			u.exits(1, "status").says("rolled-back")
			u.ok("list").says("went back to older data")
			u.warnings().says("rolled back")
			equal(t, "the lost write", u.restored("--at", advisedTime(t, warned.stdout)), want)
		})
	}
}

func TestTwoClustersUnderOneName(t *testing.T) {
	u := newOperator(t)
	first := u.cluster()
	u.cluster()
	nextSecond(t)
	u.backup()
	u.backupWarnings().hides("share one name")
	u.backupWarnings("--redis", first.Nodes[0].Addr).says("share one name")
	u.ok("list").says("not the server of the backup before")
	u.warnings("--shard", "1").says("share one name")
	u.backupWarnings("--redis", first.Nodes[2].Addr).hides("share one name")
}

func TestRollbackOfOneShard(t *testing.T) {
	if rig.RedisBefore7(t) {
		t.Skip("before Redis 7.0, a primary does not say which history its dump was of")
	}
	u := newOperator(t)
	c := u.cluster()
	node := c.Owner(cluster.Slot([]byte("tag")))
	u.backup()
	save(t, node)
	node.Run("SET", "{tag}lost", "1")
	u.backupWarnings().hides("rolled back")
	node.Kill()
	node.Restart()
	u.backupWarnings("--retry-for", "1m").says("rolled back")
}
