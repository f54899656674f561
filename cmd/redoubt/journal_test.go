package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"redoubt/agent"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/rig"
)

// nextSecond waits for this second to end, and returns it as --at takes it.
func nextSecond(t testing.TB) string {
	now := time.Now().Unix()
	rig.WaitFor(t, "the next second", func() bool { return time.Now().Unix() > now })
	return fmt.Sprint("@", now)
}

func (u *operator) followFlags() []string {
	return []string{"--follow", "--ship-every", "100ms", "--schedule", "@yearly", "--target", "file://" + u.path("far")}
}

// startFollowing starts a daemon that ships its journal to the directory far.
func (u *operator) startFollowing(args ...string) *rig.Process {
	d := u.daemon(append(u.followFlags(), args...)...)
	awaitLog(u, d, `msg="the journal`)
	return d
}

func idOfManifest(path string) catalog.ID {
	name := strings.TrimPrefix(filepath.Base(path), "redis-")
	return catalog.ID(strings.TrimSuffix(name, ".json"))
}

func segmentsIn(dir string) (spans []catalog.Span) {
	files, _ := filepath.Glob(filepath.Join(dir, "redis/journal/*.json"))
	for _, file := range files {
		span, _ := idOfManifest(file).Span()
		spans = append(spans, span)
	}
	return spans
}

// writeAndAwaitJournal makes one more write, and waits until dir has that write and a snapshot.
func (u *operator) writeAndAwaitJournal(r *rig.Redis, dir string) {
	u.Helper()
	before, _ := strconv.ParseInt(r.Field("master_repl_offset"), 10, 64)
	// The write is so long that no ping or earlier segment can be mistaken for it.
	r.Run("SET", "mark", strings.Repeat("x", 200))
	rig.WaitFor(u, "the journal to reach "+dir, func() bool {
		spans := segmentsIn(dir)
		hasWrite := len(spans) > 0 && spans[len(spans)-1].End > before+200
		return hasWrite && backupsIn(dir) > 0
	})
}

func randomWrite(r *rig.Redis, random *rand.Rand) {
	key := fmt.Sprint(random.IntN(30))
	n := fmt.Sprint(random.IntN(1000))
	commands := [][]any{
		{"SET", "s" + key, n},
		{"INCRBYFLOAT", "f" + key, "0.1"},
		{"APPEND", "a" + key, strings.Repeat(n, 2000)},
		{"DEL", "a" + key},
		{"HSET", "h" + key, n, key},
		{"LPUSH", "l" + key, n},
		{"RPOP", "l" + key},
		{"SADD", "t" + key, n},
		{"SPOP", "t" + key},
		{"ZINCRBY", "z" + key, n, key},
		{"XADD", "x" + key, "*", "n", n},
		{"PFADD", "p" + key, n},
		{"SETEX", "e" + key, 100000, n},
		{"PERSIST", "e" + key},
		{"PUBLISH", "news", n},
		{"MOVE", "h" + key, random.IntN(4)},
		{"EVAL", "redis.call('INCR', KEYS[1]) redis.call('SET', KEYS[2], redis.call('TIME')[2])", 2, "c" + key, "r" + key},
	}
	pipe := r.Pipeline()
	if random.IntN(3) == 0 {
		pipe = r.TxPipeline()
	}
	pipe.Do(r.Context(), "SELECT", random.IntN(4))
	for range 1 + random.IntN(5) {
		pipe.Do(r.Context(), commands[random.IntN(len(commands))]...)
	}
	// This key lives only if nothing expires while the journal is replayed.
	pipe.Do(r.Context(), "SET", "saved"+key, n, "PX", 500)
	pipe.Do(r.Context(), "PERSIST", "saved"+key)
	pipe.Do(r.Context(), "SELECT", 0)
	_, _ = pipe.Exec(r.Context()) // Some commands fail, as they do in real use.
}

func TestAnyQuietMomentCanBeRestored(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--repl-backlog-size", "64mb")
	proxy := rig.StartProxy(t, r.Addr)
	random := rand.New(rand.NewPCG(21, 12))
	args := []string{"--redis", proxy.Addr, "--save", "4 1"}
	d := u.startFollowing(args...)
	moments := map[string]string{}
	for range rig.Rounds(10, 100) {
		faultAt := random.IntN(200)
		for i := range 200 {
			randomWrite(r, random)
			if i != faultAt {
				continue
			}
			if random.IntN(2) == 0 {
				proxy.CutAfter(random.Int64N(5000))
			} else {
				d.Kill()
				d = u.daemon(append(args, u.followFlags()...)...)
			}
		}
		u.writeAndAwaitJournal(r, u.path("far"))
		at := nextSecond(t)
		moments[at] = r.Fingerprint()
	}
	d.Kill()
	rig.Must(t, os.RemoveAll(u.store))
	for at, want := range moments {
		equal(t, "digest at "+at, u.restored("--from", u.path("far"), "--at", at), want)
	}
	equal(t, "digest at the end", u.restored("--from", u.path("far")), r.Fingerprint())
}

func TestBeforeFlush(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	snapshot := r.Fingerprint()
	d := u.startFollowing()
	u.writeAndAwaitJournal(r, u.path("far"))
	before := r.Fingerprint()
	r.Run("FLUSHDB")
	rig.WaitFor(t, "the flush in a segment of its own", func() bool { return len(segmentsIn(u.path("far"))) == 2 })
	r.Run("FLUSHALL")
	u.backup()
	// The flush brings a snapshot too. The last write must follow that, so that it has to be replayed.
	u.awaitBackups(u.store, 3)
	r.Run("SET", "after", "all")
	stop(t, d)

	equal(t, "before the flush", u.restored("--before-flush"), before)
	equal(t, "the end", u.restored(), r.Fingerprint())
	equal(t, "by ID", u.restored(string(u.list()[0].ID)), snapshot)
	u.ok("restore", "--output", "end.rdb").says("passes through a FLUSHDB", "redoubt restore --before-flush")
	u.ok("restore", "--at", "2999-01-01", "--output", "later.rdb").says("passes through a FLUSHDB")
	u.ok("list").says("Any second from", "FLUSHDB of database 0").hides("FLUSHALL")
	u.ok("verify")

	// Restore by hand, as the manual says.
	files, _ := filepath.Glob(u.path("far/redis/journal/*.gpg"))
	var whole []byte
	for _, file := range append([]string{only(t, u.path("far/redis/daily/*.gpg"))}, files...) {
		plain, err := rig.GPG(t, u.passFile, "-d", file)
		rig.Must(t, err)
		whole = append(whole, plain...)
	}
	byHand := rig.StartRedis(t, filepath.Dir(u.write("by-hand/appendonly.aof", string(whole))), "--appendonly", "yes")
	equal(t, "by hand", byHand.Fingerprint(), r.Fingerprint())

	// With no server to convert through, nothing may start with the snapshot alone.
	u.setenv("PATH=")
	u.exits(1, "restore", "--dir", "none").says("--appendonly=yes")
	equal(t, "files", len(tree(t, u.path("none"))), 0)
	u.ok("restore", "--dir", "log", "--appendonly", "yes")
	withoutAOF := rig.Start(t, rig.RedisCommand(t, "--port", "0", "--unixsocket", u.path("s"), "--dir", u.path("log")))
	equal(t, "a server with AOF off exits", withoutAOF.ExitCode(), 1)
	equal(t, "with AOF on", rig.StartRedis(t, u.path("log"), "--appendonly", "yes").Fingerprint(), r.Fingerprint())
}

func TestGapIsRecorded(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--repl-backlog-size", "16kb")
	d := u.startFollowing()
	u.writeAndAwaitJournal(r, u.path("far"))
	stop(t, d)
	lastKnown := r.Fingerprint()
	nextSecond(t)
	r.Fill(500)
	inGap := nextSecond(t)
	d = u.startFollowing()
	u.awaitBackups(u.path("far"), 2)
	u.writeAndAwaitJournal(r, u.path("far"))
	stop(t, d)

	u.ok("list").says("ends a gap")
	equal(t, "windows", strings.Count(u.ok("list").stdout, "Any second from"), 2)
	u.ok("restore", "--at", inGap, "--dry-run", "--dir", "d").says("has a gap")
	equal(t, "in the gap", u.restored("--at", inGap), lastKnown)
	equal(t, "the end", u.restored(), r.Fingerprint())
}

func TestSegmentsAreMergedAndIdlenessIsFree(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--repl-ping-replica-period", "1")
	d := u.startFollowing("--no-encrypt", "--appendfsync", "always")
	for range 18 {
		r.Run("INCR", "n")
		u.writeAndAwaitJournal(r, u.path("far"))
	}
	rig.WaitFor(t, "a merge on the target", func() bool {
		return len(segmentsIn(u.path("far"))) < 16 && len(segmentsIn(u.store)) < 16
	})
	spans := segmentsIn(u.path("far"))
	end := spans[len(spans)-1].End
	r.Run("PUBLISH", "news", "no change")
	rig.WaitFor(t, "two pings", func() bool {
		offset, _ := strconv.ParseInt(r.Field("master_repl_offset"), 10, 64)
		return offset > end+70
	})
	stop(t, d)
	spans = segmentsIn(u.path("far"))
	equal(t, "the journal's end after idling", spans[len(spans)-1].End, end)
	equal(t, "digest", u.restored("--from", u.path("far"), "--no-encrypt"), r.Fingerprint())

	// A damaged segment falls back to another place, and is never skipped.
	files, _ := filepath.Glob(u.path("store/redis/journal/*.aof"))
	corrupt(t, files[0])
	u.setenv("REDOUBT_NO_ENCRYPT=true", "REDOUBT_TARGET=file://"+u.path("far"))
	equal(t, "digest", u.restored(), r.Fingerprint())
	u.exits(1, "restore", "--from", "local", "--output", "x.rdb").says("cannot be replayed")
	u.ok("verify", "--repair").says("journal", "repaired")
}

func TestJournalIsBoundedWhileTheTargetIsDown(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--repl-backlog-size", "64mb")
	host := rig.StartSSH(t, rig.SSHShell)
	u.configure("targets:\n%s", sshTarget("far", host))
	alerts := u.alerts()
	d := u.daemon("--follow", "--ship-every", "100ms", "--no-encrypt", "--journal-limit", "1MiB")
	awaitLog(t, d, "backup made")
	host.Stop()
	for i := range 20 {
		r.Run("SET", "big", strings.Repeat(fmt.Sprint(i%10), 200_000))
		u.writeAndAwaitJournal(r, u.store)
	}
	rig.WaitFor(t, "the journal to be within its limit", func() bool {
		var size int64
		for _, span := range segmentsIn(u.store) {
			size += span.End - span.Start
		}
		return size <= 1<<20
	})
	outcome{t: t, stdout: alerts()}.says("firing journal-behind far")
	host.Restart()
	rig.WaitFor(t, "the alerts to end", func() bool {
		sent := alerts()
		bothEnded := strings.Contains(sent, "resolved journal-behind far") && strings.Contains(sent, "resolved ship-failed far")
		return bothEnded || d.Exited()
	})
	u.writeAndAwaitJournal(r, host.Dir)
	equal(t, "digest", u.restored("--from", "far", "--no-encrypt"), r.Fingerprint())
}

func TestRewriteWhileFollowing(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	u.startFollowing("--rewrite-min-size", "100KB")
	r.Run("SET", "big", strings.Repeat("x", 200_000))
	u.awaitBackups(u.path("far"), 2)
	u.writeAndAwaitJournal(r, u.path("far"))
	result := decode[agent.RestoreResult](u.ok("restore", "--output", "x.rdb", "--json"))
	equal(t, "writes replayed on the new base", result.Replayed, 1)
	equal(t, "full syncs", r.Field("sync_full"), "1")
}

func TestSavePoints(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	d := u.daemon("--schedule", "off", "--save", "3600 1 1 100", "--source", "sync")
	awaitLog(t, d, "backup made")
	r.Run("SET", "few", "changes")
	nextSecond(t)
	nextSecond(t)
	nextSecond(t)
	equal(t, "backups", backupsIn(u.store), 1)
	r.Fill(20)
	u.awaitBackups(u.store, 2)
}

// unsealedJournal returns the plain text of the journal that is not in a segment yet.
func (u *operator) unsealedJournal() (text string) {
	files, _ := filepath.Glob(filepath.Join(u.store, ".redoubt/redis/journal/*.aof"))
	for _, file := range files {
		data, _ := os.ReadFile(file)
		text += string(data)
	}
	return text
}

func TestWritesNotYetSealedSurviveAPowerCut(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	d := u.startFollowing("--ship-every", "1h", "--appendfsync", "always")
	u.awaitBackups(u.store, 1)
	r.Run("SET", "not", "sealed")
	rig.WaitFor(t, "the write to arrive", func() bool { return strings.Contains(u.unsealedJournal(), "sealed") })
	d.Kill()
	equal(t, "segments", len(segmentsIn(u.store)), 0)
	equal(t, "digest", u.restored("--if-empty"), r.Fingerprint())
}

func TestServerComesBackEmpty(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	r.Run("FLUSHALL")
	alerts := u.alerts()
	d := u.startFollowing()
	r.Fill(20)
	u.writeAndAwaitJournal(r, u.path("far"))
	rig.WaitFor(t, "the keys to be counted", func() bool { return strings.Contains(u.unsealedJournal(), "#KEYS:121") })
	want := r.Fingerprint()
	r.Kill()
	r.Restart()
	rig.WaitFor(t, "an alert", func() bool { return alerts() == "firing shrunk" })
	stop(t, d)

	u.backup("--keep-journal", "0", "--keep-hourly", "0", "--keep-daily", "0", "--keep-min", "1")
	_, advice, _ := strings.Cut(u.ok("restore", "--output", "empty.rdb").says("against 121").stderr, "redoubt restore --at ")
	at, _, _ := strings.Cut(advice, "`")
	equal(t, "digest", u.restored("--at", at), want)
}

func TestAFlushKeepsTheJournalThatLeadsToIt(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	alerts := u.alerts()
	d := u.startFollowing()
	u.awaitBackups(u.path("far"), 1)
	r.Fill(30)
	u.writeAndAwaitJournal(r, u.path("far"))
	want := r.Fingerprint()
	r.Run("FLUSHALL")
	d.Signal(syscall.SIGUSR1)
	rig.WaitFor(t, "an alert", func() bool { return alerts() == "firing shrunk" })
	u.exits(1, "status").says("--before-flush")
	// The pin keeps the journal up to the second after the loss.
	nextSecond(t)
	nextSecond(t)
	u.writeAndAwaitJournal(r, u.path("far"))
	stop(t, d)

	nextSecond(t)
	u.ok("pin", string(u.list()[0].ID), "--until", "1y", "--target", "file://"+u.path("far"))
	later := len(segmentsIn(u.path("far")))
	u.backup("--target", "file://"+u.path("far"),
		"--keep-journal", "0", "--keep-hourly", "0", "--keep-daily", "0", "--keep-min", "1")
	equal(t, "the journal after the loss is pruned", len(segmentsIn(u.path("far"))) < later, true)
	equal(t, "digest", u.restored("--from", u.path("far"), "--before-flush"), want)
}

func TestJournalLimitSparesTheDataOfAServerThatCameBackEmpty(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--repl-backlog-size", "64mb")
	r.Run("FLUSHALL")
	alerts := u.alerts()
	d := u.daemon("--follow", "--ship-every", "100ms", "--compression", "none", "--journal-limit", "1MiB")
	awaitLog(t, d, "backup made")
	r.Fill(20)
	u.writeAndAwaitJournal(r, u.store)
	rig.WaitFor(t, "the keys to be counted", func() bool { return strings.Contains(u.unsealedJournal(), "#KEYS:121") })
	want := r.Fingerprint()
	at := nextSecond(t)
	r.Kill()
	r.Restart()
	rig.WaitFor(t, "an alert", func() bool { return alerts() == "firing shrunk" })
	for i := range 10 {
		r.Run("SET", "big", strings.Repeat(fmt.Sprint(i), 200_000))
		u.writeAndAwaitJournal(r, u.store)
	}
	awaitLog(t, d, "the journal is at its limit")
	stop(t, d)
	equal(t, "digest", u.restored("--at", at), want)
}

func TestReloadWithAHungTargetKeepsFollowing(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	host := rig.StartSSH(t, rig.SSHShell)
	proxy := rig.StartProxy(t, host.Addr)
	u.configure("targets: [{url: %q, ssh-key: %q, host-key: %q, stall-timeout: 1h}]",
		host.URLVia(proxy.Addr), host.KeyFile, host.Fingerprint)
	d := u.daemon("--follow", "--ship-every", "100ms")
	awaitLog(t, d, "backup made")
	u.writeAndAwaitJournal(r, host.Dir)
	proxy.Stall()
	u.writeAndAwaitJournal(r, u.store)
	d.Signal(syscall.SIGHUP)
	awaitLog(t, d, "the journal resumes")
	u.writeAndAwaitJournal(r, u.store)
}

func TestOldDumpDoesNotHideALaterJournal(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	for i := range 2 {
		// Each start has an empty store, as a new pod does.
		d := u.startFollowing("--store", u.path(fmt.Sprint(i)))
		u.awaitBackups(u.path("far"), i+1)
		if i == 0 {
			r.Run("SAVE")
		}
		u.writeAndAwaitJournal(r, u.path("far"))
		stop(t, d)
		r.Run("INCR", "unseen")
		nextSecond(t)
		nextSecond(t)
	}
	r.Run("DECR", "unseen")
	u.setenv("REDOUBT_TARGET=file://" + u.path("far"))
	u.backup("--source", "file")
	equal(t, "digest", u.restored(), r.Fingerprint())
	u.ok("restore", "--dry-run", "--dir", "d", "--at", fmt.Sprint("@", u.list()[1].Time.Unix()-1)).says("has a gap")
}
