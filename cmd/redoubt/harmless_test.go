package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"redoubt/internal/rig"
)

func replicaOf(t *testing.T, primary *rig.Redis, args ...string) *rig.Redis {
	r := rig.StartRedis(t, t.TempDir(), append(args, "--replicaof", "127.0.0.1", fmt.Sprint(primary.Port))...)
	rig.WaitFor(t, "the replica to sync", func() bool { return r.Field("master_link_status") == "up" })
	return r
}

func TestFollowingDoesNotWeakenWAITOrDelayAShutdown(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--save", "3600 1", "--shutdown-timeout", "3600")
	d := u.startFollowing()
	u.writeAndAwaitJournal(r, u.path("far"))
	pipe := r.Pipeline()
	pipe.Set(t.Context(), "k", "v", 0)
	acknowledged := pipe.Do(t.Context(), "WAIT", 1, 1200)
	_, err := pipe.Exec(t.Context())
	rig.Must(t, err)
	equal(t, "replicas that WAIT counts", fmt.Sprint(acknowledged.Val()), "0")

	// If the server waited for the agent, this would take an hour.
	r.Run("SET", "last", "write")
	r.Restart()
	awaitLog(t, d, "the journal resumes")
	u.writeAndAwaitJournal(r, u.path("far"))
	equal(t, "full syncs after the restart", r.Field("sync_full"), "0")
	equal(t, "digest", u.restored(), r.Fingerprint())
}

func TestFollowingDoesNotStandInForAReplica(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	replica := replicaOf(t, r)
	r.Run("CONFIG", "SET", "min-replicas-to-write", "1")
	d := u.startFollowing()
	u.writeAndAwaitJournal(r, u.path("far"))
	u.ok("doctor", "--follow").says("min-replicas-to-write", "FAILOVER")

	replica.Kill()
	awaitLog(t, d, "would count toward min-replicas-to-write")
	rig.WaitFor(t, "writes to be refused", func() bool {
		return redis.HasErrorPrefix(r.Set(t.Context(), "k", "v", 0).Err(), "NOREPLICAS")
	})
	replica.Restart()
	awaitLog(t, d, "the journal resumes")
	u.writeAndAwaitJournal(r, u.path("far"))
	equal(t, "digest", u.restored(), r.Fingerprint())
}

func TestFailoverPicksTheRealReplicaAndTheJournalGoesOn(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	d := u.startFollowing() // The agent is first in the server's list of replicas.
	replica := replicaOf(t, r)
	u.writeAndAwaitJournal(r, u.path("far"))
	r.Run("FAILOVER")
	rig.WaitFor(t, "the failover", func() bool {
		return replica.Field("role") == "master" && r.Field("master_link_status") == "up"
	})
	replica.Run("SET", "on the", "new primary")
	u.writeAndAwaitJournal(replica, u.path("far"))
	equal(t, "a gap", strings.Contains(d.Output(), "gap"), false)
	equal(t, "digest", u.restored(), replica.Fingerprint())
}

func TestSentinelDoesNotSeeTheJournal(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	u.startFollowing()
	replica := replicaOf(t, r)
	u.writeAndAwaitJournal(r, u.path("far"))
	sentinel := rig.StartSentinels(t, r, 1)[0]
	var known []map[string]string
	rig.WaitFor(t, "Sentinel to find the replica", func() bool {
		known = sentinel.Replicas(t.Context(), rig.SentinelName).Val()
		return len(known) > 0
	})
	equal(t, "replicas", fmt.Sprint(len(known), " ", known[0]["port"]), fmt.Sprint("1 ", replica.Port))
}
