package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"redoubt/internal/rig"
)

// joinableSave starts a replica, whose save lasts for seconds and is open to others that sync.
func joinableSave(t *testing.T, r *rig.Redis) {
	r.Run("CONFIG", "SET", "rdb-key-save-delay", "20000")
	rig.StartRedis(t, t.TempDir(), "--replicaof", "127.0.0.1", fmt.Sprint(r.Port))
	rig.WaitFor(t, "the replica's save", func() bool { return r.Field("sync_full") == "1" })
	r.Run("CONFIG", "SET", "rdb-key-save-delay", "0")
}

func TestSyncDoesNotJoinAnEarlierSave(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--repl-diskless-sync", "no")
	joinableSave(t, r)
	r.Run("SET", "last", "1")
	u.backup("--source", "sync")
	equal(t, "digest", u.restored(), r.Fingerprint())
}

func TestTheJournalDoesNotStartFromAnEarlierSave(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--repl-diskless-sync", "no")
	joinableSave(t, r)
	r.Run("SET", "last", "1")
	u.startFollowing()
	u.awaitBackups(u.path("far"), 1)
	equal(t, "the snapshot alone", u.restored(string(u.list()[0].ID)), r.Fingerprint())
}

func TestTheJournalsFirstSyncMayOutlastSnapshotTimeout(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--repl-diskless-sync", "no", "--rdb-key-save-delay", "40000")
	u.startFollowing("--snapshot-timeout", "3s")
	u.writeAndAwaitJournal(r, u.path("far"))
	equal(t, "digest", u.restored(), r.Fingerprint())
}

// oneKeyRedis has save points, so it refuses writes after a failed save.
func (u *operator) oneKeyRedis(args ...string) *rig.Redis {
	r := rig.StartUnprivilegedRedis(u, u.TempDir(), append(args, "--save", "3600", "1")...)
	u.Cleanup(func() { _ = os.Chmod(r.Dir, 0o700) })
	r.Run("SET", "first", "1")
	u.setenv("REDOUBT_REDIS=" + r.Addr)
	return r
}

func TestNoSaveThatCannotWork(t *testing.T) {
	readOnly := func(dir string) error { return os.Chmod(dir, 0o555) }
	for name, c := range map[string]struct {
		args  []string
		spoil func(dir string) error
		cause string
	}{
		"a read-only directory":     {spoil: readOnly, cause: "may not write"},
		"a process that is hidden":  {args: []string{"--set-proc-title", "no"}, spoil: readOnly, cause: "may not write"},
		"a directory that has gone": {spoil: os.Remove, cause: "removed"},
		"a directory as the dump": {
			spoil: func(dir string) error { return os.Mkdir(filepath.Join(dir, "dump.rdb"), 0o700) },
			cause: "is a directory",
		},
	} {
		t.Run(name, func(t *testing.T) {
			u := newOperator(t)
			r := u.oneKeyRedis(append(c.args, "--repl-diskless-sync", "yes")...)
			rig.Must(t, c.spoil(r.Dir))

			u.ok("backup").says("over the network")
			equal(t, "digest", u.restored(), r.Fingerprint())
			u.exits(1, "backup", "--source", "bgsave").says(c.cause)
			u.exits(1, "doctor", "--source", "bgsave")
			r.Run("CONFIG", "SET", "repl-diskless-sync", "no")
			u.exits(1, "backup").says("not asking Redis to save", c.cause)
			u.exits(1, "doctor").says(c.cause)

			equal(t, "the last save", r.Field("rdb_last_bgsave_status"), "ok")
			r.Run("SET", "still", "writable")
		})
	}
}

func TestNoSaveOntoADiskThatTakesNoFile(t *testing.T) {
	u := newOperator(t)
	dir := rig.SmallDisk(t, 8<<20)
	r := rig.StartRedis(t, dir, "--save", "3600", "1", "--repl-diskless-sync", "no")
	u.setenv("REDOUBT_REDIS=" + r.Addr)
	rig.Remount(t, dir, "ro")
	u.exits(1, "backup").says("not asking Redis to save", "read-only file system")
	rig.Remount(t, dir, "rw,nr_inodes=1")
	u.exits(1, "backup").says("not asking Redis to save", "no free inodes")
	r.Run("SET", "still", "writable")
}

func TestNoSaveBeyondTheServersFileSizeLimit(t *testing.T) {
	u := newOperator(t)
	r := u.oneKeyRedis("--repl-diskless-sync", "yes")
	rig.LimitFileSize(t, r, 100_000)
	u.ok("backup").says("over the network", "ulimit -f")
}

func TestNoSaveInADirectoryThatIsClosedToUs(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can act as two users")
	}
	u := newOperator(t)
	r := u.oneKeyRedis("--repl-diskless-sync", "no")
	modes := map[string]os.FileMode{filepath.Dir(u.home): 0o755, u.home: 0o777, u.path("redoubt.yaml"): 0o644, r.Dir: 0o500}
	for path, mode := range modes {
		rig.Must(t, os.Chmod(path, mode))
	}
	cmd := u.command("backup", "--no-encrypt")
	cmd.Path = u.write("redoubt", string(rig.ReadFile(t, cmd.Path)))
	rig.Must(t, os.Chmod(cmd.Path, 0o755))
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 4321, Gid: 4321}}
	u.finish(1, cmd).says("not asking Redis to save", "as root (uid 0) it may not write")
	r.Run("SET", "still", "writable")
}

var savingProcess = regexp.MustCompile(`Background saving started by pid (\d+)`)

// killSave kills the server's nth save, as the kernel does when memory is short.
func killSave(t *testing.T, r *rig.Redis, n int) {
	var saves [][]string
	rig.WaitFor(t, "a save", func() bool {
		saves = savingProcess.FindAllStringSubmatch(r.Output(), -1)
		return len(saves) == n
	})
	pid, _ := strconv.Atoi(saves[n-1][1])
	r.Run("CONFIG", "SET", "rdb-key-save-delay", "0")
	rig.Must(t, syscall.Kill(pid, syscall.SIGKILL))
}

func TestAFailedSaveIsRepeatedSoThatWritesGoOn(t *testing.T) {
	for _, method := range []string{"bgsave", "sync"} {
		t.Run(method, func(t *testing.T) {
			u := newOperator(t)
			r := u.oneKeyRedis("--repl-diskless-sync", "no", "--rdb-key-save-delay", "600000000")
			backup := rig.Start(t, u.command("backup", "--source", method))
			killSave(t, r, 1)
			equal(t, "exit code", backup.ExitCode(), 0)
			equal(t, "digest", u.restored(), r.Fingerprint())
			r.Run("SET", "still", "writable")
		})
	}
}

func TestSavesThatKeepFailing(t *testing.T) {
	u := newOperator(t)
	r := u.oneKeyRedis("--repl-diskless-sync", "yes", "--set-proc-title", "no")
	u.backup()
	r.Run("CONFIG", "SET", "rdbcompression", "no")
	r.Run("SET", "large", strings.Repeat("x", 200_000))
	// Redoubt cannot foresee this cause, since the process is hidden.
	rig.LimitFileSize(t, r, 100_000)

	u.exits(1, "backup").says("now refuses writes", "BGSAVE")
	equal(t, "backups", len(u.list()), 1)

	// A server that cannot save needs a backup more than any other.
	u.ok("backup").says("over the network", "the server's save failed")
	equal(t, "digest", u.restored(), r.Fingerprint())
}
