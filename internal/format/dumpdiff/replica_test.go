package dumpdiff

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"redoubt/internal/rig"
)

// Every server takes the old names of these settings.
var (
	primarySettings = []string{"--stream-node-max-entries", "7", "--maxmemory-policy", "allkeys-lfu"}
	replicaSettings = []string{
		"--rdbcompression", "no", "--hash-max-ziplist-entries", "0", "--zset-max-ziplist-entries", "0",
		"--set-max-intset-entries", "0", "--list-max-ziplist-size", "2",
		"--hll-sparse-max-bytes", "0", "--maxmemory-policy", "allkeys-lru",
	}
)

func save(r *rig.Redis) string {
	r.Run("SAVE")
	return filepath.Join(r.Dir, "dump.rdb")
}

func startReplica(t *testing.T, primary *rig.Redis, settings ...string) *rig.Redis {
	replica := rig.StartRedis(t, t.TempDir(), settings...)
	replica.Run("REPLICAOF", "127.0.0.1", fmt.Sprint(primary.Port))
	rig.WaitFor(t, "the replica to sync", func() bool { return replica.Field("master_link_status") == "up" })
	return replica
}

func waitForReplica(t *testing.T, primary, replica *rig.Redis) {
	rig.WaitFor(t, "the replica to catch up", func() bool {
		return replica.Field("slave_repl_offset") == primary.Field("master_repl_offset")
	})
}

func TestReplicaEqualsItsPrimary(t *testing.T) {
	primary := rig.StartRedis(t, t.TempDir(), primarySettings...)
	w := workload{random: rand.New(rand.NewPCG(1, 2)), worked: map[string]bool{}}
	// The replica gets some of the data from a snapshot and the rest from commands, as in a drill.
	w.send(t, primary, 6000)
	replica := startReplica(t, primary, replicaSettings...)
	// Redis 6.2.6 crashes on this workload if it compresses lists.
	if !rig.RedisBefore7(t) {
		replica.Run("CONFIG", "SET", "list-compress-depth", "1")
	}
	for round := range rig.Rounds(3, 20) {
		w.send(t, primary, 6000)
		waitForReplica(t, primary, replica)
		o := Options{AsOf: time.Now(), ExpirySlack: time.Minute, MaxNamed: 10}
		result := compare(t, save(replica), save(primary), o)
		if result.Differences() > 0 || result.Opaque > 0 || result.Keys < 50 {
			t.Fatalf("round %d: got %+v", round, result)
		}
	}
}

const (
	distant = "4000000000000"
	// baseData has one command on each line.
	baseData = `SET string value
		SET number 12
		SET expiring value PXAT ` + distant + `
		SETRANGE large 100000 end
		RPUSH list ab c d
		SADD set a b
		ZADD zset 1.5 a 2 b
		HSET hash a 1 b 2
		PFADD hll a b c
		XADD stream 1 a 1
		XADD stream 2 b 2
		XADD stream 3 c 3
		XGROUP CREATE stream first 0
		XGROUP CREATE stream second 2
		XREADGROUP GROUP first amy COUNT 2 STREAMS stream >
		HEXPIRE: HSET fields a 1 b 2
		HEXPIRE: HPEXPIREAT fields ` + distant + ` FIELDS 1 a
		ARSET: ARSET array 5 a b`
)

// Each change is some commands, and the differences that they must make.
var changes = []struct{ commands, want string }{
	{"APPEND string !", "0 string changed"},
	{"SET number 012", "0 number changed"},
	{"SETRANGE large 5 x", "0 large changed"},
	{"SETRANGE large 90000 x", "0 large changed"},
	{"DEL string", "0 string missing"},
	{"SET new value", "0 new extra"},
	{"MOVE string 1", "0 string missing, 1 string extra"},
	{"DEL string; RPUSH string value", "0 string changed"},
	{"DEL set; RPUSH set a b", "0 set changed"},
	{"PEXPIREAT expiring 4000000000001", "0 expiring changed"},
	{"PERSIST expiring", "0 expiring changed"},
	{"PEXPIREAT list " + distant, "0 list changed"},
	{"LSET list 2 e", "0 list changed"},
	{"LMOVE list list LEFT RIGHT", "0 list changed"},
	{"LSET list 0 a; LSET list 1 bc", "0 list changed"},
	{"SADD set c", "0 set changed"},
	{"SREM set a b; SADD set ab", "0 set changed"},
	{"ZADD zset 1.5000000000000002 a", "0 zset changed"},
	{"ZADD zset 2 a 1.5 b", "0 zset changed"},
	{"HSET hash a 2 b 1", "0 hash changed"},
	{"HDEL hash a; HSET hash 1 a", "0 hash changed"},
	{"PFADD hll d", "0 hll changed"},
	{"XDEL stream 3", "0 stream changed"},
	{"XSETID stream 9", "0 stream changed"},
	{"XACK stream first 1", "0 stream changed"},
	{"XCLAIM stream first zoe 0 1", "0 stream changed"},
	{"XACK stream first 1; XCLAIM stream second amy 0 1 FORCE", "0 stream changed"},
	{"XGROUP SETID stream second 3", "0 stream changed"},
	{"XGROUP DESTROY stream second", "0 stream changed"},
	{"XNACK: XNACK stream first FAIL IDS 1 1", "0 stream changed"},
	{"HEXPIRE: HPEXPIREAT fields 4000000000001 FIELDS 1 a", "0 fields changed"},
	{"HEXPIRE: HPERSIST fields FIELDS 1 a", "0 fields changed"},
	{"ARSET: ARSET array 6 c", "0 array changed"},
	{"ARSET: ARDEL array 6; ARSET array 7 b", "0 array changed"},
	{"ARSET: ARSEEK array 3", "0 array changed"},

	// These leave the data as it was.
	{"SETRANGE number 0 1", ""},
	{"SREM set a; SADD set a", ""},
	{"HDEL hash a; HSET hash a 1", ""},
	{"PFCOUNT hll", ""},
	{"PFDEBUG TODENSE hll", ""},
	{"XGROUP CREATECONSUMER stream first zoe", ""},
	{"XCLAIM stream first amy 0 1 RETRYCOUNT 9 IDLE 5000", ""},
	{"XREADGROUP GROUP first amy STREAMS stream 0", ""},
}

// run sends commands, unless the server lacks the command that "name:" asks for. It reports whether it did.
func run(r *rig.Redis, commands string) bool {
	needed, rest, conditional := strings.Cut(strings.TrimSpace(commands), ": ")
	if conditional {
		return r.Knows(needed) && run(r, rest)
	}
	for command := range strings.SplitSeq(commands, ";") {
		r.Run(strings.Fields(command)...)
	}
	return true
}

func TestEachChangeIsFound(t *testing.T) {
	r := rig.StartRedis(t, t.TempDir())
	reset := func() {
		r.Run("FLUSHALL")
		for line := range strings.Lines(baseData) {
			run(r, line)
		}
	}
	reset()
	want := writeFile(t, rig.ReadFile(t, save(r)))
	r.Run("CONFIG", "SET", "hash-max-ziplist-entries", "0")
	r.Run("CONFIG", "SET", "zset-max-ziplist-entries", "0")
	for _, c := range changes {
		reset()
		if run(r, c.commands) {
			expectNamed(t, c.commands, compare(t, save(r), want, Options{MaxNamed: 10}), c.want)
		}
	}
}

func TestLibrariesAreCompared(t *testing.T) {
	r := rig.StartRedis(t, t.TempDir())
	if !r.Knows("FUNCTION") {
		t.Skip("this server has no functions")
	}
	for _, name := range []string{"kept", "edited", "deleted"} {
		r.Run("FUNCTION", "LOAD", library(name, 1))
	}
	want := writeFile(t, rig.ReadFile(t, save(r)))
	r.Run("FUNCTION", "LOAD", "REPLACE", library("edited", 2))
	r.Run("FUNCTION", "LOAD", library("added", 1))
	r.Run("FUNCTION", "DELETE", "deleted")
	result := compare(t, save(r), want, Options{MaxNamed: 10})
	expectNamed(t, "libraries", result, "-1 added extra, -1 deleted missing, -1 edited changed")
	if result.Keys != 0 {
		t.Errorf("%d libraries count as keys", result.Keys)
	}
}
