package main

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"redoubt/agent"
	"redoubt/internal/rig"
)

// unreplicated runs commands that the server keeps out of its stream, so that no journal has them.
func unreplicated(r *rig.Redis, calls ...string) {
	script := "redis.replicate_commands() redis.set_repl(redis.REPL_NONE) "
	for _, call := range calls {
		script += "redis.call(" + call + ") "
	}
	r.Run("EVAL", script+"return 1", "0")
}

func TestDrillComparesTheJournalWithTheNextSnapshot(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	far := u.path("far")
	inbox := rig.StartInbox(t)
	u.setenv("REDOUBT_TARGET=file://"+far, "REDOUBT_SHIP_EVERY=100ms", "REDOUBT_ALERT_WEBHOOK="+inbox.URL)
	d := u.startFollowing()
	snapshot := func() {
		u.writeAndAwaitJournal(r, far)
		before := backupsIn(far)
		d.Signal(syscall.SIGUSR1)
		u.awaitBackups(far, before+1)
	}
	u.writeAndAwaitJournal(r, far)
	u.ok("drill").says("replay without an error", "not compared with a snapshot")

	r.Run("MSET", "private:value", "1", "private:expiry", "1", "private:gone", "1")
	snapshot()
	proof := decode[agent.DrillResult](u.ok("drill", "--json")).Journal
	equal(t, "keys compared", proof.Keys, *u.list()[1].Keys)

	unreplicated(r, "'SET', 'private:value', 2", "'EXPIRE', 'private:expiry', 90000", "'DEL', 'private:gone'", "'SET', 'private:\\27new', 1")
	snapshot()
	u.exits(1, "drill").says(`"private:value"`, `"private:expiry"`, `"private:gone"`, `"private:\x1bnew"`, "1 are missing, 1 are extra and 2 differ")
	letters := outcome{t: t, stdout: fmt.Sprint(inbox.Letters())}
	letters.says("drill-failed", "2 differ").hides("private:")
	u.ok("drill", string(u.list()[0].ID)).says("drill-failed stays open")
	u.exits(1, "status")

	snapshot()
	u.ok("drill").says("give the same")
	u.ok("status")
}

func TestDaemonDrillsTheJournalOnItsSchedule(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	far := u.path("far")
	address := startServingDaemon(u, append(u.followFlags(), "--drill-schedule", "@every 2s")...)
	u.awaitBackups(far, 1)
	u.writeAndAwaitJournal(r, far)
	unreplicated(r, "'SET', 'private', 1")
	u.backup("--target", "file://"+far)
	u.writeAndAwaitJournal(r, far)
	rig.WaitFor(t, "the metric to show the failure", func() bool {
		_, scrape := askDaemon(t, address, "/metrics")
		failed := strings.Contains(scrape, `redoubt_task_last_failed{name="redis",task="journal-drill"} 1`)
		return failed && strings.Contains(scrape, `kind="drill-failed"`)
	})
	_, page := askDaemon(t, address, "/")
	outcome{t: t, stdout: page}.says("Last journal drill", "At risk").hides("private")
}
