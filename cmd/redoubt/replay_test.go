package main

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/rig"
)

// runAll sends commands whose arguments have no spaces, as one transaction.
func runAll(t testing.TB, r *rig.Redis, lines ...string) {
	t.Helper()
	pipe := r.TxPipeline()
	for _, line := range lines {
		var args []any
		for _, word := range strings.Fields(line) {
			args = append(args, word)
		}
		pipe.Do(r.Context(), args...)
	}
	_, err := pipe.Exec(r.Context())
	rig.Must(t, err)
}

// writeAOF makes an AOF of commands whose arguments have no spaces.
func (u *operator) writeAOF(name string, lines ...string) string {
	var content []byte
	for _, line := range lines {
		content = append(content, aof.Command(strings.Fields(line)...)...)
	}
	return u.write(name, string(content))
}

// awaitClock waits until that much time has passed, so that earlier expiries lie in the past.
func awaitClock(t testing.TB, d time.Duration) {
	end := time.Now().Add(d)
	rig.WaitFor(t, "the clock", func() bool { return time.Now().After(end) })
}

// restoresExactly fails unless a server that starts on the restored files has the wanted data.
func (u *operator) restoresExactly(want rig.Dataset, serverArgs []string, args ...string) outcome {
	u.Helper()
	dir := u.TempDir()
	out := u.ok(append([]string{"restore", "--dir", dir}, args...)...)
	r := rig.StartRedis(u, dir, serverArgs...)
	defer r.Kill()
	equal(u, "differences", r.Dataset().Differences(want), "")
	return out
}

// refusesToRestore fails unless the restore exits 1 and installs nothing.
func (u *operator) refusesToRestore(args ...string) outcome {
	u.Helper()
	dir := u.TempDir()
	out := u.exits(1, append([]string{"restore", "--dir", dir}, args...)...)
	equal(u, "files", len(tree(u, dir)), 0)
	return out
}

// outliveFieldExpiries gives hash fields a short life, and then saves them in several ways.
func outliveFieldExpiries(t testing.TB, r *rig.Redis) {
	rescues := [][]string{
		{"HPERSIST KEY FIELDS 3 f other absent"},
		{"HINCRBY KEY f 5", "HEXPIRE KEY 86400 FIELDS 1 f"},
		{"HINCRBYFLOAT KEY f 0.5", "HPERSIST KEY FIELDS 1 f"},
		{"HEXPIRE KEY 86400 GT FIELDS 1 f"},
		{"HEXPIRE KEY 86400 XX FIELDS 1 f"},
		{"COPY KEY KEY-copy", "HPERSIST KEY-copy FIELDS 1 f", "RENAME KEY KEY-new", "HPERSIST KEY-new FIELDS 1 f"},
	}
	if r.Knows("HSETEX") {
		rescues = append(rescues,
			[]string{"HSETEX KEY FXX EX 86400 FIELDS 1 f 99"},
			[]string{"HSETEX KEY KEEPTTL FIELDS 1 f 99", "HGETEX KEY PERSIST FIELDS 1 f"},
			[]string{"HSETEX KEY PX 300 FIELDS 1 f 99", "HGETEX KEY EX 86400 FIELDS 1 f"})
	}
	// The long text changes the hash's encoding, and makes a key that no reader keeps.
	for _, padding := range []string{"x", strings.Repeat("x", 5000)} {
		for i, rescue := range rescues {
			lines := append([]string{"HSET KEY f 10 other " + padding, "HPEXPIRE KEY 300 FIELDS 1 f"}, rescue...)
			for j := range lines {
				lines[j] = strings.ReplaceAll(lines[j], " KEY", " "+padding+strconv.Itoa(i))
			}
			runAll(t, r, lines...)
		}
	}
	awaitClock(t, 400*time.Millisecond)
}

func TestReplayKeepsFieldsThatOutlivedAnExpiry(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--appendonly", "yes", "--appendfsync", "always")
	if !r.Knows("HPEXPIRE") {
		t.Skip("this server has no expiries of hash fields")
	}
	d := u.startFollowing()
	u.awaitBackups(u.path("far"), 1)
	outliveFieldExpiries(t, r)
	u.writeAndAwaitJournal(r, u.path("far"))
	stop(t, d)
	want := r.Dataset()

	u.restoresExactly(want, nil)
	u.restoresExactly(want, []string{"--appendonly", "yes"}, "--appendonly=yes")
	id := u.backup("--source", "aof").ID
	u.restoresExactly(want, nil, string(id))
}

func TestReplayReachesDatabasesThatAreNeverSelected(t *testing.T) {
	u := newOperator(t)
	many := []string{"--databases", "1000"}
	r := u.redis(many...)
	u.startFollowing()
	u.awaitBackups(u.path("far"), 1)
	for _, command := range []string{"MOVE key 500", "COPY key copy REPLACE DB 600", "SWAPDB 700 500"} {
		runAll(t, r, "SET key value", command)
		u.writeAndAwaitJournal(r, u.path("far"))
		u.restoresExactly(r.Dataset(), many).says("needs `databases ")
	}

	file := u.writeAOF("moved.aof", "SET key value", "MOVE key 500")
	u.ok("restore", "--from", file, "--output", "moved.rdb").says("needs `databases 501`")
}

func TestReplayRefusesARenamedCommand(t *testing.T) {
	u := newOperator(t)
	// With AOF on, a restore that can make no dump would otherwise fall back to the AOF.
	r := u.redis("--rename-command", "DEL", "WIPE", "--appendonly", "yes")
	u.startFollowing()
	u.awaitBackups(u.path("far"), 1)
	r.Run("SET", "private-name", "1")
	r.Run("WIPE", "private-name")
	u.writeAndAwaitJournal(r, u.path("far"))
	u.refusesToRestore().says(`"WIPE"`, "unknown command").hides("private-name")
}

func TestReplayRefusesACommandThatFails(t *testing.T) {
	u := newOperator(t)
	alone := u.writeAOF("alone.aof", "SET key text", "LPUSH key 1", "SET later 1")
	u.refusesToRestore("--from", alone).says(`"LPUSH"`, "WRONGTYPE")
	inTransaction := u.writeAOF("multi.aof", "MULTI", "SET key text", "INCR key", "EXEC")
	u.refusesToRestore("--from", inTransaction).says(`"INCR"`)
	noKey := u.writeAOF("short.aof", "HPERSIST")
	u.refusesToRestore("--from", noKey).says(`"HPERSIST"`)
}

func TestReplayDoesNotBringBackAnEmptiedSlot(t *testing.T) {
	u := newOperator(t)
	if rig.RedisBefore7(t) {
		t.Skip("this server cannot empty a slot")
	}
	r := rig.StartCluster(t, 1).Owner(0)
	flavor, version := r.Release()
	hasFlushSlot := flavor == "valkey" && !strings.HasPrefix(version, "7.") && !strings.HasPrefix(version, "8.")
	if !hasFlushSlot && !r.Knows("TRIMSLOTS") {
		t.Skip("this server cannot empty a slot")
	}
	u.setenv("REDOUBT_REDIS=" + r.Addr)
	r.Run("SET", "doomed", "1")
	u.startFollowing()
	u.awaitBackups(u.path("far"), 1)
	slot := strconv.FormatInt(r.ClusterKeySlot(r.Context(), "doomed").Val(), 10)
	name := "CLUSTER FLUSHSLOT"
	if hasFlushSlot {
		r.Run("CLUSTER", "FLUSHSLOT", slot)
	} else {
		name = "TRIMSLOTS"
		r.Run("CONFIG", "SET", "cluster-require-full-coverage", "no")
		r.Run("CLUSTER", "DELSLOTS", slot)
		r.Run("TRIMSLOTS", "RANGES", "1", slot, slot)
	}
	u.writeAndAwaitJournal(r, u.path("far"))
	u.refusesToRestore().says(name)
}
