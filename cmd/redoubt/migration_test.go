package main

import (
	"fmt"
	"maps"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"redoubt/agent"
	"redoubt/internal/redis/cluster"
	"redoubt/internal/rig"
)

func migrate(from, to *rig.Redis, options ...string) {
	from.Run(append([]string{"MIGRATE", "127.0.0.1", strconv.Itoa(to.Port), "", "0", "60000"}, options...)...)
}

// ask runs a command on the node that imports the key's slot, as a client does after ASK.
func ask(t *testing.T, importer *rig.Redis, command ...any) {
	pipe := importer.Pipeline()
	pipe.Do(t.Context(), "ASKING")
	pipe.Do(t.Context(), command...)
	_, err := pipe.Exec(t.Context())
	rig.Must(t, err)
}

func (u *operator) latestKeys() *int64 {
	all := u.list()
	return all[len(all)-1].Keys
}

// checkSetHolds fails unless every way to restore the latest set gives each key once.
func (u *operator) checkSetHolds(set agent.BackupResult, want map[string]string) {
	u.Helper()
	equal(u, "keys in the set", *set.Keys, int64(len(want)))
	equal(u, "keys drilled", decode[agent.DrillResult](u.ok("drill", "--json")).Keys, int64(len(want)))
	one := rig.StartRedis(u, u.TempDir())
	u.into(one.Addr)
	equal(u, "--into gives all keys", maps.Equal(one.Digests(), want), true)

	all := map[string]string{}
	for shard := range set.Shards {
		dir := u.TempDir()
		u.ok("restore", "--shard", strconv.Itoa(shard+1), "--output", filepath.Join(dir, "dump.rdb"))
		maps.Copy(all, rig.StartRedis(u, dir).Digests())
	}
	equal(u, "the shards' files give all keys", maps.Equal(all, want), true)
}

// slotMarks lists the open slots that a node shows.
func slotMarks(node *rig.Redis) (marks []string) {
	for field := range strings.FieldsSeq(node.ClusterNodes(node.Context()).Val()) {
		if strings.HasPrefix(field, "[") {
			marks = append(marks, field)
		}
	}
	return marks
}

func TestSlotLeftMigrating(t *testing.T) {
	u := newPlainOperator(t)
	c := u.cluster()
	tag := cluster.Slot([]byte("tag"))
	owner, importer := c.Owner(tag), c.Nodes[0]
	owner.Run("SET", "{tag}session", "new", "EX", "100000")
	want := c.Dump()
	c.BeginMove(tag, importer)
	migrate(owner, importer, "KEYS", "{tag}list:1", "{tag}list:2")

	// A MIGRATE that failed half-way leaves a copy, and clients go on with the owner's key.
	migrate(owner, importer, "COPY", "KEYS", "{tag}list:3")
	ask(t, importer, "RPUSH", "{tag}list:3", "only in the copy")
	// Once the owner's key has expired, clients go on with the importer's.
	owner.Run("DEBUG", "SET-ACTIVE-EXPIRE", "0")
	owner.Run("SET", "{tag}session", "old", "PX", "1")
	ask(t, importer, "SET", "{tag}session", "new", "EX", "100000")

	// A resharding often stops at the first slot of a new node, which then owns none.
	newcomer := c.AddNode()
	lone := cluster.Slot([]byte("string:1"))
	c.BeginMove(lone, newcomer)
	migrate(c.Owner(lone), newcomer, "KEYS", "string:1")

	marks := fmt.Sprint(slotMarks(owner), slotMarks(importer), slotMarks(newcomer))
	u.ok("doctor").says("left migrating")
	set := u.backup()
	equal(t, "a warning names the slot", strings.Contains(fmt.Sprint(set.Warnings), strconv.Itoa(tag)), true)
	equal(t, "the slots' states", fmt.Sprint(slotMarks(owner), slotMarks(importer), slotMarks(newcomer)), marks)
	u.checkSetHolds(set, want)
	u.ok("restore", "--shard", "1", "--dir", "importer").says("migrating", strconv.Itoa(tag))

	// A client moves a key by itself, just after the importer's fork. The importer is the first shard.
	importer.Run("CONFIG", "SET", "rdb-key-save-delay", "10000")
	saves := importer.Field("rdb_saves")
	backup := rig.Start(t, u.command("backup", "--source", "bgsave", "--cluster-parallel", "1"))
	rig.WaitFor(t, "the importer's fork", func() bool { return importer.Field("rdb_saves") != saves })
	ask(t, importer, "RESTORE", "{tag}list:4", 0, owner.Dump(t.Context(), "{tag}list:4").Val())
	owner.Run("DEL", "{tag}list:4")
	equal(t, "exit code", backup.ExitCode(), 0)
	equal(t, "keys", *u.latestKeys(), int64(len(want)))

	owner.Run("CONFIG", "SET", "rdb-key-save-delay", "1000000")
	backup = rig.Start(t, u.command("backup"))
	rig.WaitFor(t, "the owner's fork", func() bool { return owner.Field("rdb_bgsave_in_progress") == "1" })
	migrate(owner, importer, "KEYS", "{tag}list:5")
	equal(t, "exit code after a MIGRATE", backup.ExitCode(), 1)
	awaitLog(t, backup, "moving")
	equal(t, "sets", len(u.list()), 2)
}

// holdAtomicMigration starts to move a slot, and keeps the move from ending. The importer has keys of the slot on return.
func holdAtomicMigration(t *testing.T, slot string, owner, importer *rig.Redis) (finish func()) {
	if flavor, _ := owner.Release(); flavor == "valkey" {
		owner.Run("DEBUG", "SLOTMIGRATION", "PREVENT-PAUSE", "1")
		owner.Run("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", slot, slot, "NODE", importer.NodeID())
		finish = func() { owner.Run("DEBUG", "SLOTMIGRATION", "PREVENT-PAUSE", "0") }
	} else {
		owner.Run("DEBUG", "ASM-FAILPOINT", "migrate-main-channel", "handoff-prep")
		importer.Run("CLUSTER", "MIGRATION", "IMPORT", slot, slot)
		finish = func() { owner.Run("DEBUG", "ASM-FAILPOINT", "", "") }
	}
	rig.WaitFor(t, "the keys to reach the importer", func() bool {
		return importer.Field("rdb_changes_since_last_save") != "0"
	})
	return finish
}

func TestAtomicSlotMigration(t *testing.T) {
	u := newPlainOperator(t)
	probe := rig.StartRedis(t, t.TempDir())
	if !probe.Knows("cluster|migrateslots") && !probe.Knows("cluster|migration") {
		t.Skip("this server moves slots only key by key")
	}
	c := u.cluster()
	want := c.Dump()
	tag := cluster.Slot([]byte("tag"))
	owner, importer := c.Owner(tag), c.Nodes[0]
	ownKeys := importer.DBSize(t.Context()).Val()
	importer.Run("SAVE") // The count of changes starts anew.

	finish := holdAtomicMigration(t, strconv.Itoa(tag), owner, importer)
	u.checkSetHolds(u.backup(), want)
	alone := u.backup("--name", "node", "--cluster=false", "--redis", importer.Addr)
	equal(t, "keys in a backup of the importer alone", *alone.Keys, ownKeys)
	u.ok("drill", "--name", "node")

	// The slot changes hands after the importer's fork, and before the owner's.
	importer.Run("CONFIG", "SET", "rdb-key-save-delay", "10000")
	syncs := importer.Field("sync_full")
	backup := rig.Start(t, u.command("backup", "--cluster-parallel", "1", "--retry-for", "1m"))
	rig.WaitFor(t, "the importer's fork", func() bool { return importer.Field("sync_full") != syncs })
	finish()
	equal(t, "exit code", backup.ExitCode(), 0)
	u.checkSetHolds(agent.BackupResult{Shards: 3, Keys: u.latestKeys()}, want)
}

func TestBackupOfANodeThatImportsItsFirstSlot(t *testing.T) {
	u := newPlainOperator(t)
	probe := rig.StartRedis(t, t.TempDir())
	if !probe.Knows("cluster|migrateslots") && !probe.Knows("cluster|migration") {
		t.Skip("this server moves slots only key by key")
	}
	c := u.cluster()
	tag := cluster.Slot([]byte("tag"))
	newcomer := c.AddNode()
	holdAtomicMigration(t, strconv.Itoa(tag), c.Owner(tag), newcomer)
	equal(t, "keys", *u.backup("--cluster=false", "--redis", newcomer.Addr).Keys, 0)
}

func TestBusyNodeWithoutSlotsIsWaitedFor(t *testing.T) {
	u := newPlainOperator(t)
	c := u.fillCluster(rig.StartCluster(t, 2, "--cluster-node-timeout", "600000"))
	want := c.Dump()
	newcomer := c.AddNode()
	slot := cluster.Slot([]byte("string:1"))
	owner := c.Owner(slot)
	c.BeginMove(slot, newcomer)
	migrate(owner, newcomer, "KEYS", "string:1")
	// Only the newcomer knows of the move now, as after a failover of the owner.
	owner.Run("CLUSTER", "SETSLOT", strconv.Itoa(slot), "STABLE")

	release := keepBusy(t, newcomer)
	u.exits(1, "backup", "--snapshot-timeout", "6s").says("BUSY")
	release()
	equal(t, "keys", *u.backup().Keys, int64(len(want)))
}
