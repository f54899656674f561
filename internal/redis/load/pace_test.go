package load

import (
	"fmt"
	"net"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/conn"
	"redoubt/internal/rig"
)

// stringsDump has that many strings that do not compress, named key:1 and so on.
func stringsDump(t *testing.T, count, size int) Dump {
	r := start(t, "--rdbcompression", "no")
	r.Run("EVAL", "for i = 1, ARGV[1] do redis.call('SET', 'key:' .. i, ARGV[2]) end return 1", "0", fmt.Sprint(count), noise(size))
	return saved(t, r)
}

func number(t *testing.T, r *rig.Redis, field string) int {
	t.Helper()
	n, err := strconv.Atoi(r.Field(field))
	rig.Must(t, err)
	return n
}

// leaveRoom sets maxmemory that far above what the server uses.
func leaveRoom(t *testing.T, r *rig.Redis, room int) {
	t.Helper()
	r.Run("CONFIG", "SET", "maxmemory", fmt.Sprint(number(t, r, "used_memory")+room))
}

// replicaAt starts a replica that reaches primary at addr, and waits until it takes writes.
func replicaAt(t *testing.T, primary *rig.Redis, addr string) *rig.Redis {
	t.Helper()
	host, port, err := net.SplitHostPort(addr)
	rig.Must(t, err)
	replica := start(t, "--replicaof", host, port)
	rig.WaitFor(t, "the replica to sync", func() bool { return replica.Field("master_link_status") == "up" })
	primary.Run("PUBLISH", "channel", "moves the offset")
	awaitReplica(t, primary, replica)
	return replica
}

func awaitReplica(t *testing.T, primary, replica *rig.Redis) {
	t.Helper()
	offset := number(t, primary, "master_repl_offset")
	rig.WaitFor(t, "the replica to catch up", func() bool { return number(t, replica, "master_repl_offset") >= offset })
}

func TestSlowReplicaKeepsItsLink(t *testing.T) {
	t.Parallel()
	d := stringsDump(t, 300, 100_000)
	limit := strings.Fields("--client-output-buffer-limit replica 8mb 0 0 --repl-backlog-size 1mb")
	for name, startPrimary := range map[string]func(*testing.T) *rig.Redis{
		"one server": func(t *testing.T) *rig.Redis { return start(t, limit...) },
		"a cluster":  func(t *testing.T) *rig.Redis { return startCluster(t, 1, limit...).Nodes[0] },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			to := startPrimary(t)
			replica := replicaAt(t, to, rig.StartSlowLink(t, to.Addr, 20<<20))
			r := restore(t, at(to), Options{}, d)
			awaitReplica(t, to, replica)
			equal(t, "syncs", to.Field("sync_full")+" full, "+to.Field("sync_partial_ok"), "1 full, 0")
			equal(t, "the replica's keys", replica.DBSize(t.Context()).Val(), 300)
			equal(t, "warnings", len(r.Warnings), 0)
		})
	}
}

// startCluster skips the test on Redis 6.2, where the rig cannot start a cluster.
func startCluster(t *testing.T, shards int, args ...string) *rig.Cluster {
	if rig.RedisBefore7(t) {
		t.Skip("the rig's clusters need Redis 7.0")
	}
	return rig.StartCluster(t, shards, args...)
}

func TestStuckReplica(t *testing.T) {
	t.Parallel()
	d := stringsDump(t, 150, 100_000)
	to := start(t, strings.Fields("--client-output-buffer-limit replica 0 8mb 60")...)
	replica := replicaAt(t, to, to.Addr)
	replica.Signal(syscall.SIGSTOP)
	defer replica.Kill()

	r, err := Into(t.Context(), at(to), []Dump{d}, Options{Timeout: 3 * time.Second})
	fails(t, err, "can be run again", "replica", "gave up after 3s")
	if r == nil {
		t.Fatal("nothing was written")
	}
	equal(t, "keys written", r.Restored, to.DBSize(t.Context()).Val())
	equal(t, "replicas", to.Field("connected_slaves"), "1")

	// The server gives up on a dead replica, and the restore then goes on.
	dropMidway := &midway{1, func() { to.Run("CONFIG", "SET", "repl-timeout", "1") }}
	r = restore(t, at(to), Options{Progress: dropMidway}, d)
	equal(t, "keys", r.Restored+r.Existing, 150)
	mentions(t, fmt.Sprint(r.Warnings), "lost 1 of its replicas")
}

func TestReplicaThatStaysConnectedButTakesNothing(t *testing.T) {
	behind := func(replica string) conn.Info {
		return conn.Info{"connected_slaves": "1", "slave0": "port=1," + replica, "master_repl_offset": "10000"}
	}
	for next, want := range map[string]bool{"state=online,offset=5": true, "state=online,offset=6": false, "state=send_bulk,offset=0": false} {
		var watch replicaWatch
		equal(t, "at first", watch.isStuck(behind("state=online,offset=5")), false)
		watch.movedAt = watch.movedAt.Add(-2 * stuckAfter)
		equal(t, next, watch.isStuck(behind(next)), want)
	}
}

func TestNodeThatImportsASlotEvictsNothing(t *testing.T) {
	t.Parallel()
	d := stringsDump(t, 120, 100_000)
	c := startCluster(t, 2, "--maxmemory-policy", "allkeys-lru")
	slot := cluster.Slot([]byte("tag"))
	importer := otherNode(c, slot)
	c.BeginMove(slot, importer)
	leaveRoom(t, importer, 10<<20)
	_, err := Into(t.Context(), at(importer), []Dump{d}, Options{Prefix: "{tag}"})
	fails(t, err, "stopped after", "below its maxmemory")
	equal(t, "evicted", importer.Field("evicted_keys"), "0")
}

// otherNode is the node of two that does not own a slot.
func otherNode(c *rig.Cluster, slot int) *rig.Redis {
	if c.Owner(slot) == c.Nodes[0] {
		return c.Nodes[1]
	}
	return c.Nodes[0]
}

func TestBytesToSend(t *testing.T) {
	limit := parseReplicaLimit("normal 0 0 0 slave 800 0 0 pubsub 1 1 1")
	for name, c := range map[string]struct {
		replica          string
		buffers, backlog string
		want             int64
	}{
		"caught up":                           {"port=1,state=online,offset=10000", "0", "100", 400},
		"behind":                              {"port=1,state=online,offset=9000", "500", "100", 0},
		"its buffer is empty before it tells": {"port=1,state=online,offset=9000", "0", "100", 300},
		"a large backlog hides its buffer":    {"port=1,state=online,offset=9000", "0", "5000", 0},
		"syncing, with a large backlog":       {"port=1,state=send_bulk,offset=0", "0", "5000", 0},
		"a follower that keeps up":            {"port=-1,state=online,offset=0", "0", "5000", 400},
		"a follower that is behind":           {"port=-1,state=online,offset=0", "300", "100", 0},
	} {
		info := conn.Info{
			"connected_slaves": "1", "slave0": c.replica, "master_repl_offset": "10000",
			"mem_not_counted_for_evict": c.buffers, "repl_backlog_size": c.backlog,
		}
		equal(t, name, limit.bytesToSend(info), c.want)
	}
}

func TestReplacingEvictsNothing(t *testing.T) {
	t.Parallel()
	d := stringsDump(t, 200, 10_000)
	const fill = `
		for i = 1, 200 do redis.call('SET', 'key:' .. i, 'small') end
		for i = 1, 2000 do redis.call('SET', 'live:' .. i, 'value', 'EX', 100000) end
		return 1`
	// Without MEMORY USAGE the keys seem to fit, so the restore begins and must stop in time.
	measured, unmeasured := start(t), start(t, "--rename-command", "MEMORY", "")
	for _, policy := range []string{
		"allkeys-lru", "allkeys-lfu", "allkeys-random", "volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl", "noeviction",
	} {
		for _, to := range []*rig.Redis{measured, unmeasured} {
			to.Run("FLUSHALL", "SYNC")
			to.Run("EVAL", fill, "0")
			to.Run("CONFIG", "SET", "maxmemory-policy", policy)
			leaveRoom(t, to, 1<<20)
		}
		refused(t, measured, Options{Replace: true}, d, "below its maxmemory")

		r, err := Into(t.Context(), at(unmeasured), []Dump{d}, Options{Replace: true})
		fails(t, err, fmt.Sprint("stopped after ", r.Restored, " keys"), "below its maxmemory")
		const countLarge = "local n = 0 for i = 1, 200 do if redis.call('STRLEN', 'key:' .. i) > 5 then n = n + 1 end end return n"
		equal(t, policy+": keys written", unmeasured.Run("EVAL", countLarge, "0").Val(), any(r.Restored))
		unmeasured.Run("SET", "other", "client")
		equal(t, policy+": evicted", unmeasured.Field("evicted_keys"), "0")
	}
}

func TestMemoryThatTheEstimateMisses(t *testing.T) {
	t.Parallel()
	from := start(t)
	from.Run("EVAL", "for i = 1, 1500 do for m = 1, 100 do redis.call('SADD', 'key:' .. i, m) end end return 1", "0")
	sets := saved(t, from)
	texts := stringsDump(t, 1200, 10_000)
	from.Run("FLUSHALL")
	addMembers(from, "ZADD", "large", 50_000)
	large := saved(t, from)
	large.Summary.UsedMemory = 0

	for name, c := range map[string]struct {
		dump     Dump
		room     int
		settings string
		// meanwhile runs after the checks.
		meanwhile func(to *rig.Redis)
	}{
		"larger encodings":        {sets, 2 << 20, "--set-max-intset-entries 0 --hash-max-ziplist-entries 0", nil},
		"a large value":           {large, 5 << 20, "", nil},
		"the replication backlog": {texts, 20 << 20, "--repl-backlog-size 64mb", nil},
		"another client": {texts, 20 << 20, "", func(to *rig.Redis) {
			to.Run("SETRANGE", "other", fmt.Sprint(10<<20-100), "x")
		}},
	} {
		t.Run(name, func(t *testing.T) {
			to := start(t, strings.Fields(c.settings+" --maxmemory-policy allkeys-lru")...)
			_ = to.ConfigSet(t.Context(), "set-max-listpack-entries", "0") // Only newer servers pack sets.
			if strings.Contains(c.settings, "backlog") {
				if rig.RedisBefore7(t) {
					t.Skip("the server allocates its backlog at once")
				}
				replicaAt(t, to, to.Addr)
			}
			leaveRoom(t, to, c.room)
			var o Options
			if c.meanwhile != nil {
				o.Progress = &midway{1, func() { c.meanwhile(to) }}
			}
			_, err := Into(t.Context(), at(to), []Dump{c.dump}, o)
			fails(t, err, "stopped after", "below its maxmemory")
			equal(t, "evicted", to.Field("evicted_keys"), "0")
			equal(t, "temporary keys", len(to.Keys(t.Context(), "redoubt:*").Val()), 0)
		})
	}
}

func TestRoomForAValueThatGoesWhole(t *testing.T) {
	t.Parallel()
	d := stringsDump(t, 1, 10_000_000)
	d.Summary.UsedMemory = 0 // The script that made the value left buffers, which would count as its own.
	to := start(t, "--maxmemory", "20mb", "--maxmemory-policy", "allkeys-lru")
	to.Run("ACL", "SETUSER", "default", "-multi")
	refused(t, to, Options{DryRun: true}, d, "in one command", "maxmemory")
	refused(t, to, Options{}, d, "in one command", "maxmemory")

	to.Run("CONFIG", "SET", "maxmemory", "38mb")
	equal(t, "keys", restore(t, at(to), Options{}, d).Restored, 1)
	equal(t, "evictions", to.Field("evicted_keys"), "0")
}
