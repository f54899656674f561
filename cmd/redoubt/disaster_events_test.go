package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/rig"
)

// event is something that happens to the server or the agent. It begins when the agent has
// shipped every write.
type event struct {
	name string
	run  func(*disaster)
}

var events = []event{
	{"snapshot", (*disaster).snapshot},
	{"flush", (*disaster).flush},
	{"flush-during-save", (*disaster).flushDuringSave},
	{"restart", func(d *disaster) { d.server.Restart() }},
	{"rollback", (*disaster).rollBack},
	{"failover", (*disaster).failOver},
	{"cut-link", func(d *disaster) { d.proxy.CutAfter(d.random.Int64N(3000)) }},
	{"stall-link", func(d *disaster) { d.writeWhileAway(d.proxy.Stall, d.proxy.Resume) }},
	{"stall-agent", (*disaster).stallAgent},
	{"kill-agent", func(d *disaster) { d.writeWhileAway(d.agent.Kill, d.startAgent) }},
	{"overrun-backlog", (*disaster).overrunBacklog},
	{"prune", (*disaster).prune},
}

func (d *disaster) snapshot() { d.duringSnapshot(func() {}) }

// duringSnapshot asks the agent for a backup, calls do, and waits for that backup.
func (d *disaster) duringSnapshot(do func()) {
	newest := func() catalog.ID {
		backups := d.manifestsIn("hourly")
		return backups[len(backups)-1].ID
	}
	before := newest()
	d.agent.Signal(syscall.SIGUSR1)
	do()
	rig.WaitFor(d, "a backup", func() bool { return newest() > before })
	awaitLog(d, d.agent, "id="+string(newest()))
}

func (d *disaster) flush() {
	d.flushWith([]string{"FLUSHALL", "FLUSHDB"}[d.random.IntN(2)])
}

// flushWith also notes the moment just before the flush, which no time can name.
func (d *disaster) flushWith(command string) {
	truth := d.server.Dataset()
	d.server.Run(command)
	d.tell("%s", command)
	d.awaitJournal()
	at := nextSecond(d)
	d.moments = append(d.moments, moment{args: []string{"--before-flush", "--at", at}, truth: truth, journaled: true})
}

// flushDuringSave makes the server replace the dump that the agent waits for with an empty one.
func (d *disaster) flushDuringSave() {
	const microsecondsPerKey = "2000000"
	d.server.Run("CONFIG", "SET", "rdb-key-save-delay", microsecondsPerKey)
	d.duringSnapshot(func() {
		rig.WaitFor(d, "the save to start", func() bool { return d.server.Field("rdb_bgsave_in_progress") == "1" })
		d.noteMoment(true)
		d.server.Run("CONFIG", "SET", "rdb-key-save-delay", "0")
		d.flushWith("FLUSHALL")
	})
}

// rollBack crashes the server, which comes back from a dump that lacks the last writes.
func (d *disaster) rollBack() {
	save(d, d.server)
	d.write()
	d.noteJournaledMoment()
	before := d.server.Dataset()
	d.server.Kill()
	d.server.Restart()
	// After a flush, the agent's own snapshot may have saved those writes.
	d.lostWrites = d.lostWrites || d.server.Dataset().Differences(before) != ""
}

// failOver promotes a replica that has every write.
func (d *disaster) failOver() {
	old := d.server
	// It is made a replica by command, so that it is a primary after any later restart.
	next := d.startServer()
	next.Run("REPLICAOF", "127.0.0.1", strconv.Itoa(old.Port))
	rig.WaitFor(d, "the replica to catch up", func() bool {
		linked := next.Field("master_link_status") == "up"
		return linked && next.Field("master_repl_offset") == old.Field("master_repl_offset")
	})
	old.Kill()
	next.Run("REPLICAOF", "NO", "ONE")
	d.server = next
	d.proxy.Redirect(next.Addr)
}

func (d *disaster) stallAgent() {
	d.writeWhileAway(func() { d.agent.Signal(syscall.SIGSTOP) }, func() { d.agent.Signal(syscall.SIGCONT) })
}

// writeWhileAway notes a moment whose writes the agent receives only later. The agent is
// away for longer than the precision that the manual gives for times.
func (d *disaster) writeWhileAway(leave, comeBack func()) {
	leave()
	left := time.Now()
	d.write()
	d.noteMoment(false)
	rig.WaitFor(d, "the outage to last", func() bool { return time.Since(left) > 2500*time.Millisecond })
	comeBack()
}

// overrunBacklog leaves a gap in the journal.
func (d *disaster) overrunBacklog() {
	d.writeWhileAway(func() {
		d.agent.Kill()
		for range 10 {
			d.server.Run("SET", "large", strings.Repeat("x", 100_000))
		}
		d.server.Run("DEL", "large")
	}, d.startAgent)
}

// prune keeps no backup for its own sake, so that only the journal's needs protect any.
func (d *disaster) prune() {
	d.snapshot()
	d.ok("prune", "--target", "file://"+d.path("far"), "--keep-hourly", "0", "--keep-daily", "0", "--keep-min", "1")
}

// targetReaches reads the target's manifests itself, and does not ask Redoubt. It reports
// whether a segment goes beyond an offset of a replication history, and a backup is at least
// as new as that segment's line.
func (d *disaster) targetReaches(history string, offset int64) bool {
	backups := d.manifestsIn("hourly")
	for _, m := range d.manifestsIn("journal") {
		last := m.Segment.Histories[len(m.Segment.Histories)-1]
		if last.ID != history || last.End <= offset {
			continue
		}
		span, _ := m.ID.Span()
		if slices.ContainsFunc(backups, func(b catalog.Manifest) bool { return !b.ID.Time().Before(span.Line.Time()) }) {
			return true
		}
	}
	return false
}

func (d *disaster) manifestsIn(tier string) (all []catalog.Manifest) {
	paths, _ := filepath.Glob(d.path("far", "redis", tier, "*.json"))
	for _, path := range paths {
		raw, err := os.ReadFile(path)
		if err != nil {
			continue // The segment has been merged meanwhile.
		}
		var m catalog.Manifest
		rig.Must(d, json.Unmarshal(raw, &m))
		all = append(all, m)
	}
	return all
}
