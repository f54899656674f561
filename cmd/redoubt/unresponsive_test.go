package main

import (
	"fmt"
	"maps"
	"strings"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"

	"redoubt/internal/rig"
)

// keepBusy runs an endless script, until the returned function is called.
func keepBusy(t *testing.T, r *rig.Redis) (release func()) {
	r.Run("CONFIG", "SET", "lua-time-limit", "10")
	go r.Eval(t.Context(), "while true do end", nil)
	rig.WaitFor(t, "BUSY", func() bool { return redis.HasErrorPrefix(r.Ping(t.Context()).Err(), "BUSY") })
	return func() { r.Run("SCRIPT", "KILL") }
}

// keepLoading makes a server load its data slowly, until the returned function is called.
func keepLoading(t *testing.T, r *rig.Redis) (release func()) {
	r.Run("DEBUG", "POPULATE", "2000", "{b}", "1024") // The server answers once for each KiB that it loads.
	r.Run("CONFIG", "SET", "key-load-delay", "10000", "loading-process-events-interval-bytes", "1024", "rdbcompression", "no")
	go r.Do(t.Context(), "DEBUG", "RELOAD")
	rig.WaitFor(t, "LOADING", func() bool { return r.Field("loading") == "1" })
	return func() { r.Run("CONFIG", "SET", "key-load-delay", "0") }
}

// waitOut runs commands side by side while a server cannot serve, and fails unless each waits and succeeds.
func (u *operator) waitOut(release func(), commands ...[]string) {
	u.Helper()
	var waiting []*rig.Process
	for _, args := range commands {
		waiting = append(waiting, rig.Start(u, u.command(args...)))
	}
	// The others meet the server in the time that this one takes to give up.
	u.exits(1, "backup", "--snapshot-timeout", "1s", "--store", u.path("impatient")).says("snapshot-timeout")
	release()
	for i, p := range waiting {
		equal(u, fmt.Sprint("exit code of ", commands[i]), p.ExitCode(), 0)
	}
}

func TestBusyPrimaryBehindASentinelIsWaitedFor(t *testing.T) {
	u := newPlainOperator(t)
	r := u.redis()
	s := rig.StartSentinel(t,
		fmt.Sprintf("sentinel monitor main 127.0.0.1 %d 1", r.Port), "sentinel down-after-milliseconds main 600000")
	group := "redis+sentinel://" + s.Addr + "/main"
	u.setenv("REDOUBT_REDIS=" + group)
	u.backup()
	commands := [][]string{{"backup"}, {"doctor", "--follow"}, {"status"}, {"restore", "--into", group}}
	release := keepBusy(t, r)
	d := u.daemon(append(u.followFlags(), "--store", u.path("follower"))...)
	u.exits(1, "restore", "--into", group, "--snapshot-timeout", "1s").says("snapshot-timeout")
	u.waitOut(release, commands...)
	awaitLog(t, d, `msg="the journal starts`)
	u.writeAndAwaitJournal(r, u.path("far"))
	stop(t, d)
	equal(t, "the follower has complained", strings.Contains(d.Output(), "BUSY"), false)

	u.waitOut(keepLoading(t, r), commands...)
}

func TestBusyClusterNodeIsWaitedFor(t *testing.T) {
	u := newPlainOperator(t)
	c := u.fillCluster(rig.StartCluster(t, 2, "--cluster-node-timeout", "600000"))
	seed, other := c.Nodes[1], c.Nodes[0]
	u.waitOut(keepBusy(t, seed), []string{"backup"}, []string{"doctor"})
	u.waitOut(keepLoading(t, other), []string{"backup"}, []string{"doctor"})
	equal(t, "keys", *u.latestKeys(), 2300)
}

func TestBusyReplicaStaysOnStandby(t *testing.T) {
	u := newPlainOperator(t)
	replica := replicaOf(t, u.redis())
	u.setenv("REDOUBT_REDIS="+replica.Addr, "REDOUBT_ROLE=primary")
	u.waitOut(keepBusy(t, replica), []string{"backup"})
	equal(t, "backups", len(u.list()), 0)
}

// watchedPair starts a primary with one replica, and a Sentinel that knows both.
func (u *operator) watchedPair() (primary, replica *rig.Redis, sentinel *rig.Sentinel) {
	primary = u.redis()
	replica = replicaOf(u.T, primary)
	sentinel = rig.StartSentinels(u, primary, 1)[0]
	rig.WaitFor(u, "Sentinel to know the replica", func() bool {
		return strings.Contains(fmt.Sprint(sentinel.Replicas(u.Context(), rig.SentinelName).Val()), "master-link-status:ok")
	})
	u.setenv("REDOUBT_REDIS=redis+sentinel://" + sentinel.Addr + "/" + rig.SentinelName)
	return primary, replica, sentinel
}

func TestHungPrimaryIsLeftForItsSuccessor(t *testing.T) {
	u := newPlainOperator(t)
	primary, replica, sentinel := u.watchedPair()
	want := primary.Fingerprint()
	hung := rig.StartSentinel(t)
	hung.Signal(syscall.SIGSTOP)
	primary.Signal(syscall.SIGSTOP)
	u.backup("--redis", "redis+sentinel://"+hung.Addr+","+sentinel.Addr+"/"+rig.SentinelName)
	equal(t, "the replica's role", replica.Field("role"), "master")
	equal(t, "digest", u.restored(), want)
}

func TestNodeThatHangsInMidSnapshotOrStreamIsLeft(t *testing.T) {
	u := newPlainOperator(t)
	primary, replica, _ := u.watchedPair()
	d := u.startFollowing("--store", u.path("follower"))
	u.writeAndAwaitJournal(primary, u.path("far"))

	replica.Run("CONFIG", "SET", "rdb-key-save-delay", "1000000")
	backup := rig.Start(t, u.command("backup", "--source", "sync"))
	rig.WaitFor(t, "the replica's fork", func() bool { return replica.Field("rdb_bgsave_in_progress") == "1" })
	replica.Signal(syscall.SIGSTOP)
	u.writeAndAwaitJournal(primary, u.path("far"))
	equal(t, "exit code", backup.ExitCode(), 0)
	stop(t, d)
	equal(t, "the backup", u.restored(), primary.Fingerprint())
	equal(t, "the journal", u.restored("--from", u.path("far")), primary.Fingerprint())
	equal(t, "the journal has a gap", strings.Contains(d.Output(), "gap"), false)
}

func TestFollowerGivesUpOnAHungServer(t *testing.T) {
	u := newPlainOperator(t)
	r := u.redis()
	d := u.startFollowing("--snapshot-timeout", "4s")
	u.writeAndAwaitJournal(r, u.path("far"))
	r.Signal(syscall.SIGSTOP)
	awaitLog(t, d, "does not answer")
	r.Signal(syscall.SIGCONT)
	u.writeAndAwaitJournal(r, u.path("far"))
	stop(t, d)
	equal(t, "digest", u.restored(), r.Fingerprint())
}

func TestHungClusterNodeIsLeftForItsSuccessor(t *testing.T) {
	u := newPlainOperator(t)
	c := u.cluster()
	want := c.Dump()
	primary := c.Nodes[0]
	replica := c.AddNode()
	replica.Run("CLUSTER", "REPLICATE", primary.NodeID())
	rig.WaitFor(t, "the replica's sync", func() bool { return follows(replica, primary) })
	for _, node := range c.Nodes {
		rig.WaitFor(t, "all nodes to know the replica", func() bool {
			return strings.Contains(node.ClusterNodes(t.Context()).Val(), "slave")
		})
	}

	primary.Run("CONFIG", "SET", "rdb-key-save-delay", "1000000")
	during := rig.Start(t, u.command("backup", "--retry-for", "1m"))
	rig.WaitFor(t, "the fork", func() bool { return primary.Field("rdb_bgsave_in_progress") == "1" })
	primary.Signal(syscall.SIGSTOP)
	seed := c.Nodes[1]
	asked := seed.Field("total_connections_received")
	after := rig.Start(t, u.command("backup", "--retry-for", "1m", "--store", u.path("second")))
	rig.WaitFor(t, "the second backup to begin", func() bool { return seed.Field("total_connections_received") != asked })
	replica.Run("CLUSTER", "FAILOVER", "FORCE")
	equal(t, "exit code of the backup that was under way", during.ExitCode(), 0)
	equal(t, "exit code of the backup that began later", after.ExitCode(), 0)
	one := rig.StartRedis(t, t.TempDir())
	u.into(one.Addr)
	equal(t, "all keys are in the set", maps.Equal(one.Digests(), want), true)
}
