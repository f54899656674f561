package main

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"redoubt/internal/rig"
)

// These tests are about a --data-dir that is not the server's directory.

// asIfRemote hides which process a server is, as another machine or container does.
var asIfRemote = []string{"--set-proc-title", "no"}

const wrongFiles = "not the server's own"

func (u *operator) remoteRedis(args ...string) *rig.Redis {
	return u.redis(append(args, asIfRemote...)...)
}

// backupWarnings are those of a backup that must succeed.
func (u *operator) backupWarnings(args ...string) outcome {
	u.Helper()
	return outcome{t: u.T, stdout: strings.Join(u.backup(args...).Warnings, "\n")}
}

func awaitUptime(t testing.TB, r *rig.Redis, seconds int) {
	t.Helper()
	rig.WaitFor(t, "the server to age", func() bool {
		uptime, _ := strconv.Atoi(r.Field("uptime_in_seconds"))
		return uptime >= seconds
	})
}

func copyOfDir(t testing.TB, dir string) string {
	t.Helper()
	copied := t.TempDir()
	rig.Must(t, os.CopyFS(copied, os.DirFS(dir)))
	return copied
}

func TestWrongDataDirIsSaidEverywhere(t *testing.T) {
	u := newOperator(t)
	other := u.redis()
	other.Fill(100)
	save(t, other)
	r := u.redis()
	save(t, r)
	alerts := u.alerts()
	u.setenv("REDOUBT_SOURCE=file", "REDOUBT_TARGET=file://"+u.path("far"),
		"REDOUBT_KEEP_HOURLY=0", "REDOUBT_KEEP_DAILY=0", "REDOUBT_KEEP_MIN=1")
	good := string(u.backup().ID)

	for range 4 {
		u.backupWarnings("--data-dir", other.Dir).says(wrongFiles, "--data-dir", good)
	}
	equal(t, "alerts", alerts(), "firing wrong-data-dir")
	u.ok("list").says(wrongFiles)
	u.ok("list", "--json").says(`"wrong_data_dir"`)
	u.exits(1, "doctor", "--data-dir", other.Dir).says(wrongFiles)
	u.warnings().says(wrongFiles, "redoubt restore "+good)
	u.exits(1, "restore", "--dir", "data", "--if-empty").says(wrongFiles, "redoubt restore "+good)
	equal(t, "the last good backup", u.restored(good, "--from", u.path("far")), r.Fingerprint())
	u.exits(1, "status").says("wrong-data-dir")
	u.exits(1, "status", "--store", u.path("watchdog")).says(wrongFiles)

	// A server that is down does not make the directory right.
	r.Stop()
	u.backupWarnings("--data-dir", other.Dir).says(wrongFiles)
	r.Restart()

	// The other server has more keys, but the right data has not shrunk.
	u.backupWarnings().hides(wrongFiles, "shrunk")
	outcome{t: t, stdout: alerts()}.says("resolved wrong-data-dir")
	u.ok("status")
	u.ok("restore", "--dir", "data", "--if-empty").hides(wrongFiles)
}

func TestWrongDumpOfARemoteServer(t *testing.T) {
	u := newOperator(t)
	other := u.redis()
	other.Fill(100)
	r := u.remoteRedis()
	u.setenv("REDOUBT_SOURCE=file", "REDOUBT_MAX_AGE=100000h")
	old := u.write("old/dump.rdb", string(rig.ReadFile(t, rig.Sample("redis-7.0.rdb"))))
	if !rig.RedisBefore7(t) {
		u.backupWarnings("--data-dir", filepath.Dir(old)).says(wrongFiles, "loaded 0")
	}
	awaitUptime(t, r, 4)
	save(t, other)
	u.backupWarnings("--data-dir", other.Dir).says(wrongFiles, "after the server's last save")
	save(t, r)
	u.backupWarnings("--data-dir", other.Dir).says(wrongFiles, "keys")
	r.Run("SET", "unsaved", "1")
	u.backupWarnings("--data-dir", filepath.Dir(old)).says(wrongFiles, "before the server's last save")
	u.backupWarnings("--data-dir", r.Dir).hides(wrongFiles)
}

func TestWrongAOF(t *testing.T) {
	u := newOperator(t)
	other := u.redis("--appendonly", "yes")
	other.Fill(30)
	u.setenv("REDOUBT_SOURCE=aof")
	local := u.redis("--appendonly", "yes")
	copied := copyOfDir(t, local.Dir)
	local.Run("SET", "later", "1")
	u.backupWarnings("--data-dir", copied).says(wrongFiles)
	u.backupWarnings().hides(wrongFiles)

	r := u.remoteRedis("--appendonly", "yes")
	u.backupWarnings("--data-dir", other.Dir).says(wrongFiles, "bytes")
	r.Run("BGREWRITEAOF")
	rig.WaitFor(t, "the rewrite", func() bool { return r.Field("aof_rewrite_in_progress") == "0" })
	copied = copyOfDir(t, r.Dir)
	r.Run("SET", "later", "1")
	u.backupWarnings("--data-dir", copied).says(wrongFiles, "bytes")
	u.backupWarnings("--data-dir", r.Dir).hides(wrongFiles)

	// A server that has cut a torn end off its AOF still counts those bytes.
	r.Stop()
	last := filepath.Join(r.Dir, "appendonly.aof")
	if !rig.RedisBefore7(t) {
		last = only(t, r.Dir, "appendonlydir/*.incr.aof")
	}
	rig.WriteFile(t, last, append(rig.ReadFile(t, last), "*3\r\n$3\r\nSET\r\n"...))
	r.Restart()
	u.backupWarnings("--data-dir", r.Dir).hides(wrongFiles)
}

func TestSaveOfAnotherServerIsNotTaken(t *testing.T) {
	u := newOperator(t)
	other := u.redis()
	r := u.remoteRedis("--rdb-key-save-delay", "5000")
	u.backup("--source", "sync") // From now on, the server's dumps carry its replication ID.
	rig.WaitFor(t, "the sync to end", func() bool { return r.Field("rdb_bgsave_in_progress") == "0" })
	nextSecond(t)
	backup := rig.Start(t, u.command("backup", "--source", "bgsave", "--data-dir", other.Dir))
	rig.WaitFor(t, "the fork", func() bool { return r.Field("rdb_bgsave_in_progress") == "1" })
	save(t, other)
	equal(t, "exit code", backup.ExitCode(), 1)
	equal(t, "backups", len(u.list()), 1)

	r.Run("CONFIG", "SET", "rdb-key-save-delay", "0")
	u.backupWarnings("--data-dir", other.Dir).says("over the network", "--data-dir")
	equal(t, "digest", u.restored(), r.Fingerprint())
}

func TestLastBackupOfADaemonKnowsAWrongDataDir(t *testing.T) {
	u := newOperator(t)
	other := u.redis()
	r := u.redis()
	d := u.daemon("--data-dir", other.Dir, "--schedule", "@yearly", "--backup-on-stop")
	u.awaitBackups(u.store, 1)
	nextSecond(t)
	save(t, other)
	r.Stop()
	stop(t, d)
	equal(t, "backups", len(u.list()), 2)
	u.warnings().says(wrongFiles)
}

func TestRightDataDirRaisesNoAlarm(t *testing.T) {
	for name, args := range map[string][]string{"local": nil, "remote": asIfRemote} {
		t.Run(name, func(t *testing.T) {
			u := newOperator(t)
			primary := u.redis(append([]string{"--rename-command", "CONFIG", "", "--rdb-key-save-delay", "3000"}, args...)...)
			replica := rig.StartRedis(t, t.TempDir(), args...)
			isQuiet := func(r *rig.Redis) {
				t.Helper()
				mount := filepath.Join(t.TempDir(), "mount")
				rig.Must(t, os.Symlink(r.Dir, mount))
				u.backupWarnings("--source", "file", "--redis", r.Addr, "--data-dir", mount).hides(wrongFiles)
			}
			save(t, primary)
			isQuiet(primary)

			// The file system has another clock than the server.
			for _, skew := range []time.Duration{time.Hour, -time.Hour} {
				rig.Must(t, os.Chtimes(filepath.Join(primary.Dir, "dump.rdb"), time.Time{}, time.Now().Add(skew)))
				isQuiet(primary)
			}

			// The server has restarted, and has not saved yet.
			awaitUptime(t, primary, 3)
			primary.Restart()
			isQuiet(primary)
			primary.Run("SET", "unsaved", "1")
			isQuiet(primary)
			primary.Run("BGSAVE")
			isQuiet(primary)

			// A replica's dump comes from its primary, and stays through a failover.
			replica.Run("REPLICAOF", "127.0.0.1", strconv.Itoa(primary.Port))
			rig.WaitFor(t, "the replica to sync", func() bool { return follows(replica, primary) })
			isQuiet(replica)
			replica.Run("REPLICAOF", "NO", "ONE")
			isQuiet(replica)
		})
	}
}
