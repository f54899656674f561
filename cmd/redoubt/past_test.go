package main

import (
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"redoubt/agent"
	"redoubt/internal/rig"
)

// These tests are about servers whose past is not one straight line.

// advisedTime is the first --at that a text advises.
func advisedTime(t testing.TB, text string) string {
	t.Helper()
	_, advice, found := strings.Cut(text, "redoubt restore --at ")
	if !found {
		t.Fatalf("no --at is advised in: %s", text)
	}
	at, _, _ := strings.Cut(advice, "`")
	return at
}

// save waits until the server has reaped the child of an earlier snapshot, and then saves.
func save(t testing.TB, r *rig.Redis) {
	t.Helper()
	rig.WaitFor(t, "the server to save", func() bool { return r.Save(r.Context()).Err() == nil })
}

// warnings are those in the result of a restore that must succeed.
func (u *operator) warnings(args ...string) outcome {
	u.Helper()
	out := u.ok(append([]string{"restore", "--json", "--output", filepath.Join(u.TempDir(), "dump.rdb")}, args...)...)
	return outcome{t: u.T, stdout: strings.Join(decode[agent.RestoreResult](out).Warnings, "\n")}
}

func TestRollbackRaisesAnAlertAndKeepsTheLostWrites(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	alerts := u.alerts()
	d := u.startFollowing()
	u.awaitBackups(u.path("far"), 1)
	save(t, r)
	r.Run("MSET", "lost:1", "a", "lost:2", "b")
	u.writeAndAwaitJournal(r, u.path("far"))
	want := r.Fingerprint()
	r.Kill()
	r.Restart()
	rig.WaitFor(t, "an alert", func() bool { return alerts() == "firing rolled-back" })
	r.Run("SET", "after", "1")
	u.writeAndAwaitJournal(r, u.store)
	stop(t, d)

	u.ok("list").says("went back to older data")
	base := string(u.list()[0].ID)
	u.backup("--keep-journal", "0", "--keep-hourly", "0", "--keep-daily", "0", "--keep-min", "1")
	equal(t, "alerts after a later backup", alerts(), "firing rolled-back")
	equal(t, "the present", u.restored(), r.Fingerprint())
	u.warnings("--at", nextSecond(t)).says("rolled back", "missing writes")
	at := advisedTime(t, u.warnings().stdout)
	equal(t, "the lost writes", u.restored("--at", at), want)
	u.warnings("--at", at).hides("rolled back")

	u.ok("unpin", base)
	u.backup()
	equal(t, "alerts after unpin", alerts(), "firing rolled-back, resolved rolled-back")
	u.warnings().hides("rolled back")
}

func TestSecondRollbackToTheSameDumpIsPinnedToo(t *testing.T) {
	if rig.RedisBefore7(t) {
		t.Skip("before Redis 7.0, offsets start anew at each restart")
	}
	u := newOperator(t)
	r := u.redis()
	d := u.startFollowing()
	u.awaitBackups(u.path("far"), 1)
	save(t, r)
	var want string
	for crash := 1; crash <= 2; crash++ {
		r.Run("SET", fmt.Sprint("lost:", crash), "1")
		u.writeAndAwaitJournal(r, u.path("far"))
		want = r.Fingerprint()
		r.Kill()
		r.Restart()
		rig.WaitFor(t, "a backup", func() bool { return strings.Count(d.Output(), `msg="backup made"`) > crash })
	}
	stop(t, d)
	nextSecond(t)
	u.backup("--keep-journal", "0", "--keep-hourly", "0", "--keep-daily", "0", "--keep-min", "1")
	warnings := strings.Split(u.warnings().stdout, "\n")
	equal(t, "warnings", len(warnings), 2)
	equal(t, "the second lost write", u.restored("--at", advisedTime(t, warnings[1])), want)
}

func TestSecondServerThatStartsAfterTheFirstsBackup(t *testing.T) {
	u := newOperator(t)
	first := u.redis()
	far := u.path("far")
	u.startFollowing()
	u.awaitBackups(far, 1)
	nextSecond(t)
	second := rig.StartRedis(t, t.TempDir())
	second.Fill(20)
	for range 5 {
		nextSecond(t)
	}
	u.writeAndAwaitJournal(first, far)
	u.setenv("REDOUBT_TARGET=file://" + far)
	u.ok("backup", "--redis", second.Addr, "--store", u.path("second")).says("share one name")
	u.exits(1, "status").says("shared-name")
	u.exits(1, "restore", "--dir", "data", "--if-empty").says("share one name")
}

func TestRestartAndOverrunAreNoRollback(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--save", "3600 1", "--repl-backlog-size", "16kb")
	d := u.startFollowing()
	u.writeAndAwaitJournal(r, u.path("far"))
	stop(t, d)
	r.Fill(200)
	r.Restart()
	d = u.startFollowing()
	u.awaitBackups(u.path("far"), 2)
	stop(t, d)
	u.ok("list").says("ends a gap").hides("went back", "not the server")
	u.warnings().hides("rolled back", "share one name")
}

func TestRollbackIsNoticedWithoutAJournal(t *testing.T) {
	if rig.RedisBefore7(t) {
		t.Skip("before Redis 7.0, a primary does not say which history its dump was of")
	}
	u := newOperator(t)
	r := u.redis()
	u.setenv("REDOUBT_SOURCE=sync")
	u.backup()
	save(t, r)
	r.Run("SET", "lost", "1")
	want := r.Fingerprint()
	u.backup()
	nextSecond(t)
	r.Kill()
	r.Restart()
	at := advisedTime(t, strings.Join(u.backup().Warnings, "\n"))
	equal(t, "the lost write", u.restored("--at", at), want)
}

func TestTwoServersUnderOneName(t *testing.T) {
	u := newOperator(t)
	servers := []*rig.Redis{u.redis(), u.redis()}
	alerts := u.alerts()
	u.setenv("REDOUBT_TARGET=file://" + u.path("far"))
	var last agent.BackupResult
	for i := range 4 {
		last = u.backup("--redis", servers[i%2].Addr, "--store", u.path(fmt.Sprint("store", i%2)))
	}
	outcome{t: t, stdout: strings.Join(last.Warnings, "\n")}.says("share one name", servers[0].Addr, servers[1].Addr)
	outcome{t: t, stdout: alerts()}.says("firing shared-name")
	u.ok("list").says("not the server of the backup before")
	u.warnings().says("share one name")
}

func TestRestartAndFailoverAreOneServer(t *testing.T) {
	u := newOperator(t)
	primary := u.redis("--save", "3600 1")
	replica := rig.StartRedis(t, t.TempDir(), "--save", "3600 1", "--replicaof", "127.0.0.1", strconv.Itoa(primary.Port))
	rig.WaitFor(t, "the replica to sync", func() bool { return replica.Field("master_link_status") == "up" })
	nextSecond(t)
	backUp := func(r *rig.Redis) { equal(t, "warnings", fmt.Sprint(u.backup("--redis", r.Addr).Warnings), "[]") }
	backUp(primary)
	backUp(replica)
	primary.Kill()
	replica.Run("REPLICAOF", "NO", "ONE")
	backUp(replica)
	replica.Stop()
	backUp(rig.StartRedis(t, replica.Dir))
}

func TestBeforeFlushNamesAnEarlierFlush(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	d := u.startFollowing()
	u.writeAndAwaitJournal(r, u.path("far"))
	r.Run("FLUSHALL")
	u.writeAndAwaitJournal(r, u.path("far"))
	between := nextSecond(t)
	r.Run("FLUSHALL")
	stop(t, d)
	u.warnings("--before-flush").says("passes through an earlier FLUSHALL at 20").hides("has a gap")
	u.warnings("--at", between).says("passes through a FLUSHALL")
}

func TestBeforeFlushWarnsOfALaterGap(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--repl-backlog-size", "16kb")
	d := u.startFollowing()
	u.awaitBackups(u.path("far"), 1)
	r.Run("FLUSHDB")
	r.Fill(20)
	u.writeAndAwaitJournal(r, u.path("far"))
	want := r.Fingerprint()
	stop(t, d)
	r.Run("FLUSHALL")
	r.Fill(200)
	d = u.startFollowing()
	u.awaitBackups(u.path("far"), 2)
	stop(t, d)
	at := advisedTime(t, u.warnings("--before-flush").says("may hide a later flush").stdout)
	equal(t, "the last data before the gap", u.restored("--at", at), want)
}

func TestBeforeFlushKnowsARenamedFlush(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--rename-command", "FLUSHALL", "WIPE")
	d := u.startFollowing()
	u.awaitBackups(u.path("far"), 1)
	r.Run("FLUSHDB")
	r.Fill(10)
	r.Run("SET", "async", "1")
	want := r.Fingerprint()
	r.Run("WIPE", "ASYNC")
	r.Run("SET", "async", "2")
	r.Run("DEL", "async")
	stop(t, d)
	equal(t, "digest", u.restored("--before-flush"), want)
	u.ok("list").says("renamed flush at").hides("WIPE")
}

func TestWritesDuringAReplicasOutageAreMarkedLate(t *testing.T) {
	u := newOperator(t)
	primary := u.redis()
	link := rig.StartProxy(t, primary.Addr)
	_, port, _ := strings.Cut(link.Addr, ":")
	replica := rig.StartRedis(t, t.TempDir(), "--replicaof", "127.0.0.1", port)
	rig.WaitFor(t, "the replica to sync", func() bool { return replica.Field("master_link_status") == "up" })
	d := u.startFollowing("--redis", replica.Addr)
	u.writeAndAwaitJournal(primary, u.path("far"))

	link.Stall()
	link.Cut()
	rig.WaitFor(t, "the link to go down", func() bool { return replica.Field("master_link_status") == "down" })
	cut := time.Now()
	primary.Run("SET", "during", "the outage")
	at := nextSecond(t)
	rig.WaitFor(t, "the outage to last", func() bool { return time.Since(cut) > 2500*time.Millisecond })
	link.Resume()
	u.writeAndAwaitJournal(primary, u.path("far"))
	stop(t, d)
	u.warnings("--at", at).says("may be missing")
}

func TestIdleServersJournalStaysForTheWholeWindow(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	d := u.startFollowing()
	u.writeAndAwaitJournal(r, u.path("far"))
	want := r.Fingerprint()
	// The window will start after the last write, and before the next snapshot.
	nextSecond(t)
	nextSecond(t)
	windowStart := time.Now()
	// The window starts later by the time that the prune takes to start.
	rig.WaitFor(t, "a margin", func() bool { return time.Since(windowStart) > 5*time.Second })
	at := nextSecond(t)
	nextSecond(t)
	d.Signal(syscall.SIGUSR1)
	u.awaitBackups(u.path("far"), 2)
	stop(t, d)
	u.ok("prune", "--keep-journal", fmt.Sprint(time.Since(windowStart).Milliseconds(), "ms"))
	equal(t, "digest", u.restored("--at", at), want)
}

func TestStartUpRestoreRefusesDataThatHasShrunk(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	full := u.backup().ID
	r.Run("FLUSHALL")
	u.backup()
	u.exits(1, "restore", "--dir", "data", "--if-empty").says("has shrunk", "redoubt unpin "+string(full))
	equal(t, "files", exists(u.path("data", "dump.rdb")), false)
	u.ok("restore", string(full), "--dir", "chosen", "--if-empty")
	u.ok("unpin", string(full))
	u.ok("restore", "--dir", "data", "--if-empty")
}
