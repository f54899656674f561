package main

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"redoubt/agent"
	"redoubt/internal/rig"
	"redoubt/internal/watch/alert"
)

// These tests are about losses that the daemon must notice between two backups.

func writeKeys(r *rig.Redis, prefix string, count int, options ...any) {
	pipe := r.Pipeline()
	for i := range count {
		pipe.Do(r.Context(), append([]any{"SET", fmt.Sprint(prefix, i), i}, options...)...)
	}
	_, _ = pipe.Exec(r.Context()) // The tests compare the data.
}

// awaitShrunk returns the arguments of the restore that the open alert advises.
func (u *operator) awaitShrunk() (advice []string) {
	u.Helper()
	var message string
	rig.WaitFor(u, "shrunk to fire", func() bool {
		out, _ := u.command("status", "--json").Output()
		for _, open := range decode[agent.StatusResult](outcome{t: u.T, stdout: string(out)}).Alerts {
			if open.Kind == alert.Shrunk {
				message = open.Message
			}
		}
		return message != ""
	})
	_, command, _ := strings.Cut(message, "`redoubt restore ")
	command, _, _ = strings.Cut(command, "`")
	return strings.Fields(command)
}

func TestFlushRaisesShrunkAtOnce(t *testing.T) {
	u := newOperator(t)
	r := rig.StartRedis(t, t.TempDir())
	u.setenv("REDOUBT_REDIS=" + r.Addr)
	alerts := u.alerts()
	far := u.path("far")
	address := startServingDaemon(u, u.followFlags()...)
	u.awaitBackups(far, 1)
	// No backup ever sees these keys.
	writeKeys(r, "key:", 500)
	want := r.Fingerprint()
	r.Run("FLUSHALL")

	advice := u.awaitShrunk()
	equal(t, "the advised restore", u.restored(advice...), want)
	_, page := askDaemon(t, address, "/")
	outcome{t: t, stdout: page}.says("At risk").hides("Protected")
	u.exits(1, "restore", "--dir", "data", "--if-empty").says("has shrunk")

	// The pin reaches the target, and keeps the journal from the shortest retention.
	u.awaitBackups(far, 2)
	pinned := u.list()[0].ID
	rig.WaitFor(t, "the pin to reach the target", func() bool { return u.list("--from", far)[0].Pinned })
	u.setenv("REDOUBT_TARGET=file://" + far)
	nextSecond(t)
	u.backup("--keep-journal", "0", "--keep-hourly", "0", "--keep-daily", "0", "--keep-min", "1")
	equal(t, "the restore from the target", u.restored(append(advice, "--from", far)...), want)
	equal(t, "alerts", alerts(), "firing shrunk")

	u.exits(1, "status", "--store", u.path("elsewhere")).says("shrunk: ", "--before-flush")
	u.ok("unpin", string(pinned))
	u.ok("status")
	u.backup()
	equal(t, "alerts after unpin", alerts(), "firing shrunk, resolved shrunk")
}

func TestMassDeletionRaisesShrunkAndNamesTheTimeBefore(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	u.startFollowing()
	u.awaitBackups(u.path("far"), 1)
	writeKeys(r, "key:", 1000)
	u.writeAndAwaitJournal(r, u.path("far"))
	want := r.Fingerprint()
	nextSecond(t)
	nextSecond(t)
	for batch := range 3 {
		for i := range 300 {
			r.Run("UNLINK", fmt.Sprint("key:", batch*300+i))
		}
		nextSecond(t)
	}
	equal(t, "the advised restore", u.restored(u.awaitShrunk()...), want)
	u.warnings().says("has shrunk")
}

func TestDeletionWhileTheDaemonWasDownRaisesShrunk(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	d := u.startFollowing()
	u.awaitBackups(u.path("far"), 1)
	writeKeys(r, "key:", 1000)
	want := r.Fingerprint()
	nextSecond(t)
	nextSecond(t)
	stop(t, d)
	nextSecond(t)
	r.Run("EVAL", "for i = 0, 999 do redis.call('DEL', 'key:' .. i) end return 1", "0")
	u.startFollowing()
	equal(t, "the advised restore", u.restored(u.awaitShrunk()...), want)
}

func TestExpiryAndAScratchFlushAreNoLoss(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	alerts := u.alerts()
	d := u.startFollowing()
	u.awaitBackups(u.path("far"), 1)
	before := r.DBSize(r.Context()).Val()
	writeKeys(r, "brief:", 1000, "PX", 1500)
	r.Run("EVAL", "redis.call('SELECT', 9) redis.call('SET', 'scratch', 1) redis.call('FLUSHDB') return 1", "0")
	expired := func() bool { return r.DBSize(r.Context()).Val() <= before }
	rig.WaitFor(t, "the keys to expire", expired)

	// More keys expire while the daemon is down.
	writeKeys(r, "brief:", 1000, "PX", 4000)
	nextSecond(t)
	nextSecond(t)
	stop(t, d)
	rig.WaitFor(t, "the keys to expire", expired)
	d = u.startFollowing()
	// A deletion would be reported after five seconds.
	for range 8 {
		nextSecond(t)
	}
	stop(t, d)
	equal(t, "alerts", alerts(), "")
}

func TestBackupFromBeforeAFlushDoesNotEndTheAlert(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	alerts := u.alerts()
	d := u.startFollowing()
	u.awaitBackups(u.path("far"), 1)
	// FLUSHDB leaves a running save alone, so this backup has every key.
	r.Run("CONFIG", "SET", "rdb-key-save-delay", "20000")
	d.Signal(syscall.SIGUSR1)
	rig.WaitFor(t, "the save to start", func() bool { return r.Field("rdb_bgsave_in_progress") == "1" })
	writeKeys(r, "key:", 1000)
	nextSecond(t)
	nextSecond(t)
	r.Run("FLUSHDB")
	r.Run("CONFIG", "SET", "rdb-key-save-delay", "0")
	rig.WaitFor(t, "both backups", func() bool { return strings.Count(d.Output(), `msg="backup made"`) >= 3 })
	equal(t, "alerts", alerts(), "firing shrunk")
}

func TestShrunkNamesTheRightOneOfSeveralFlushes(t *testing.T) {
	const scratch = "redis.call('SELECT', 9) redis.call('SET', 'scratch', 1) redis.call('FLUSHDB') redis.call('SELECT', 0)"
	for name, c := range map[string]struct{ before, after string }{
		"twice":          {after: "redis.call('SET', 'x', 1) redis.call('FLUSHALL')"},
		"scratch after":  {after: scratch},
		"scratch before": {before: scratch + " redis.call('SET', 'late', 1)"},
	} {
		t.Run(name, func(t *testing.T) {
			u := newOperator(t)
			r := u.redis()
			u.startFollowing()
			u.writeAndAwaitJournal(r, u.path("far"))
			nextSecond(t)
			nextSecond(t)
			r.Run("EVAL", c.before+" return 1", "0")
			want := r.Fingerprint()
			r.Run("FLUSHDB")
			r.Run("EVAL", c.after+" return 1", "0")
			equal(t, "the advised restore", u.restored(u.awaitShrunk()...), want)
		})
	}
}

func TestDeletionJustBeforeTheServerStopsRaisesShrunk(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	u.startFollowing()
	u.awaitBackups(u.path("far"), 1)
	writeKeys(r, "key:", 1000)
	want := r.Fingerprint()
	nextSecond(t)
	nextSecond(t)
	r.Run("EVAL", "for i = 0, 999 do redis.call('DEL', 'key:' .. i) end return 1", "0")
	nextSecond(t)
	nextSecond(t)
	r.Kill()
	equal(t, "the advised restore", u.restored(u.awaitShrunk()...), want)
	u.exits(1, "restore", "--dir", "data", "--if-empty")
}

func TestRefillDoesNotEndTheAlertBeforeTheNextBackup(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	alerts := u.alerts()
	d := u.startFollowing()
	u.writeAndAwaitJournal(r, u.path("far"))
	r.Run("FLUSHALL")
	writeKeys(r, "other:", 500)
	rig.WaitFor(t, "the snapshot", func() bool { return strings.Count(d.Output(), `msg="backup made"`) >= 2 })
	equal(t, "alerts", alerts(), "firing shrunk")
	u.backup()
	equal(t, "alerts", alerts(), "firing shrunk, resolved shrunk")
}
