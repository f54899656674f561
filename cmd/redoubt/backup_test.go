package main

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"redoubt/agent"
	"redoubt/internal/rig"
)

// roundTrip backs up to the targets, deletes the server and the local store, and
// restores from each target alone.
func roundTrip(u *operator, targets ...string) {
	r := u.redis()
	want := r.Fingerprint()
	b := u.backup()
	equal(u, "keys", *b.Keys, 120)
	equal(u, "copies", len(b.Copies), len(targets)+1)
	for _, c := range b.Copies {
		equal(u, c.Place, fmt.Sprint(c.OK, c.VerifiedBy != "", c.Tiers), "true true [hourly daily]")
	}
	r.Kill()
	rig.Must(u, os.RemoveAll(r.Dir))
	rig.Must(u, os.RemoveAll(u.store))
	for _, target := range targets {
		equal(u, "digest from "+target, u.restored("--from", target), want)
	}
	equal(u, "places", fmt.Sprint(u.list()[0].Places), fmt.Sprint(targets))
}

func sshTarget(name string, host *rig.SSH) string {
	return fmt.Sprintf("  - {name: %s, url: %q, ssh-key: %q, known-hosts: %q}\n", name, host.URL(), host.KeyFile, host.KnownHosts)
}

func TestRoundTripThroughEachKindOfSSHHost(t *testing.T) {
	u := newOperator(t)
	u.configure("targets:\n%s%s%s", sshTarget("shell", rig.StartSSH(t, rig.SSHShell)),
		sshTarget("no-shell", rig.StartSSH(t, rig.SSHSFTPOnly)), sshTarget("no-sftp", rig.StartSSH(t, rig.SSHNoSFTP)))
	roundTrip(u, "shell", "no-shell", "no-sftp")
}

func TestRecoveryNeedsNoRedoubt(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	u.backup()
	for _, tier := range []string{"hourly", "daily"} {
		file := only(t, u.store, "redis", tier, "*.rdb.gpg")
		check := exec.Command("sha1sum", "-c", filepath.Base(file)+".sha1")
		check.Dir = filepath.Dir(file)
		rig.Must(t, check.Run())
		plain, err := rig.GPG(t, u.passFile, "-d", file)
		rig.Must(t, err)
		equal(t, "the server's own bytes", string(plain) == string(rig.ReadFile(t, filepath.Join(r.Dir, "dump.rdb"))), true)
	}
	manifest := string(rig.ReadFile(t, only(t, u.store, "redis/hourly/*.json")))
	outcome{t: t, stdout: manifest}.says(`"format": 1`, `"keys": 120`, `"appendonly": false`).hides("string:1", passphrase)
}

func TestBackupHoldsWritesMadeDuringOtherWork(t *testing.T) {
	for name, busy := range map[string]string{"save": "BGSAVE", "rewrite": "BGREWRITEAOF"} {
		t.Run(name, func(t *testing.T) {
			u := newOperator(t)
			r := u.redis("--rdb-key-save-delay", "10000")
			r.Run(busy)
			r.Run("SET", "late", "write")
			r.Run("CONFIG", "SET", "rdb-key-save-delay", "0")
			u.backup()
			equal(t, "digest", u.restored(), r.Fingerprint())
			equal(t, "SAVE was used", strings.Contains(r.Info(t.Context(), "commandstats").Val(), "cmdstat_save"), false)
		})
	}
}

func TestBackupWaitsForAScript(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--busy-reply-threshold", "10")
	var script sync.WaitGroup
	script.Go(func() {
		r.Run("EVAL", "local t = redis.call('TIME')[1] while redis.call('TIME')[1] - t < 2 do end "+
			"return redis.call('SET', 'after', 1)", "0")
	})
	rig.WaitFor(t, "the script to block", func() bool { return r.Ping(t.Context()).Err() != nil })
	equal(t, "keys", *u.backup().Keys, 121)
	script.Wait()
}

func TestLoggingIn(t *testing.T) {
	u := newOperator(t)
	cert, key := rig.Certificate(t)
	tlsPort := strconv.Itoa(rig.FreePort(t))
	socket := filepath.Join(t.TempDir(), "s")
	r := u.redis("--unixsocket", socket, "--tls-port", tlsPort,
		"--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", cert)
	r.Run("ACL", "SETUSER", "redoubt", "on", ">p@ss w0rd", "+info", "+bgsave", "+config|get")
	r.Run("ACL", "SETUSER", "weak", "on", ">p@ss w0rd", "+info", "+config|get")
	r.Run("ACL", "SETUSER", "open", "on", "nopass", "+info", "+config|get", "+psync", "+replconf")
	u.exits(1, "backup", "--redis", "redis://redoubt@"+r.Addr).says("wants a password")
	u.ok("backup", "--redis", "redis://open@"+r.Addr).says("over the network", "+bgsave")
	u.ok("doctor", "--redis", "redis://open@"+r.Addr).says("PSYNC and REPLCONF are allowed")
	u.exits(1, "backup", "--redis", "127.0.0.1:"+tlsPort).says("rediss://")
	r.Run("CONFIG", "SET", "requirepass", "t0psecret")

	u.exits(1, "backup").says("wants a password", "--redis-password-file")
	u.exits(2, "backup", "--redis", "redis://:t0psecret@"+r.Addr).says("--redis-password-file").hides("t0psecret")
	u.ok("backup", "--redis", "unix://"+socket, "--redis-password-file", u.write("windows.txt", "\ufefft0psecret\r\n"))
	u.setenv("REDOUBT_REDIS_PASSWORD=p@ss w0rd")
	u.exits(1, "backup").says("refused the user name or password").hides("w0rd")
	u.exits(1, "backup", "--redis", "redis://weak@"+r.Addr).says("+bgsave")
	secure := []string{"backup", "--redis", "rediss://redoubt@127.0.0.1:" + tlsPort}
	u.exits(1, secure...).says("--redis-ca-file")
	u.ok(append(secure, "--redis-ca-file", cert, "--redis-cert-file", cert, "--redis-key-file", key)...)
}

func TestFindingTheDump(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--rename-command", "CONFIG", "", "--dbfilename", "odd name.rdb")
	u.exits(1, "backup", "--source", "bgsave").says("--data-dir")
	equal(t, "keys", *u.backup("--source", "bgsave", "--data-dir", r.Dir).Keys, 120)

	// Some other dump must never pass for the server's.
	wrong := filepath.Dir(u.write("wrong/dump.rdb", string(rig.ReadFile(t, rig.Sample("redis-7.0.rdb")))))
	u.exits(1, "backup", "--source", "bgsave", "--data-dir", wrong).says("not from the save just made")
	equal(t, "backups", len(u.list()), 1)
}

func TestNoSaveOntoAFullDisk(t *testing.T) {
	u := newOperator(t)
	dir := rig.SmallDisk(t, 8<<20)
	r := rig.StartRedis(t, dir, "--save", "3600", "1", "--repl-diskless-sync", "yes")
	r.Fill(500)
	u.setenv("REDOUBT_REDIS=" + r.Addr)
	u.backup()
	rig.FillDisk(t, dir, 100<<10)
	u.ok("backup").says("over the network")
	r.Run("CONFIG", "SET", "repl-diskless-sync", "no")
	u.exits(1, "backup").says("not asking Redis to save", "free")
	r.Run("SET", "still", "writable")
	equal(t, "backups", len(u.list()), 2)
}

func TestTargetOnTheServersDiskLeavesRoomForItsSave(t *testing.T) {
	u := newOperator(t)
	dir := rig.SmallDisk(t, 8<<20)
	r := rig.StartRedis(t, dir, "--rdbcompression", "no")
	r.Run("DEBUG", "POPULATE", "20", "key", "100000")
	r.Run("SAVE")
	args := []string{"backup", "--redis", r.Addr, "--source", "file", "--no-encrypt", "--target", "file://" + dir + "/backups"}
	u.ok(args...)
	u.exits(3, args...).says("room for the server's dump")
	r.Run("SAVE")
}

func TestFailedSaveIsNotStored(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--set-proc-title", "no")
	u.backup()
	// The server's directory is gone, and another has taken its name.
	rig.Must(t, os.RemoveAll(r.Dir))
	old := rig.WriteFile(t, filepath.Join(r.Dir, "dump.rdb"), rig.ReadFile(t, rig.Sample("redis-7.0.rdb")))
	u.exits(1, "backup", "--source", "bgsave", "--rdb", old).says("the server's save failed")
	equal(t, "backups", len(u.list()), 1)
}

func TestBadDumpsAreNeverPublished(t *testing.T) {
	u := newOperator(t)
	u.sampleOnly()
	good := string(rig.ReadFile(t, rig.Sample("redis-7.0.rdb")))
	flipped := u.write("flipped.rdb", good)
	corrupt(t, flipped)
	for _, file := range []string{u.write("empty.rdb", ""), u.write("cut.rdb", good[:len(good)-9]), flipped} {
		u.exits(1, "backup", "--rdb", file, "--target", "file://"+u.path("far")).says("was not stored")
		u.exits(1, "check", file)
	}
	for name := range tree(t, u.home) {
		equal(t, "published "+name, strings.Contains(name, "hourly") || strings.Contains(name, "spool"), false)
	}
}

func TestFileSourceKnowsTheAgeOfItsData(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	r.Run("SAVE")
	saved := time.Now()
	rig.WaitFor(t, "the next second", func() bool { return time.Now().Unix() > saved.Unix() })
	equal(t, "an idle server's dump is current", u.backup("--source", "file").DataTime.After(saved), true)
	r.Run("SET", "string:1", "changed")
	equal(t, "a busy server's dump is current", u.backup("--source", "file").DataTime.After(saved), false)
}

func TestDeadTargetIsCaughtUp(t *testing.T) {
	u := newOperator(t)
	u.sampleOnly()
	up, down := rig.StartSSH(t, rig.SSHShell), rig.StartSSH(t, rig.SSHShell)
	u.configure("targets:\n%s%s", sshTarget("up", up), sshTarget("down", down))
	down.Stop()
	b := decode[agent.BackupResult](u.exits(3, "backup", "--json").says("down"))
	equal(t, "copies", fmt.Sprint(b.Copies[0].OK, b.Copies[1].OK, b.Copies[2].OK), "true true false")
	u.exits(1, "list").says(string(b.ID), "down could not be asked")

	// A new pod has an empty store, so the old backup must come from the other target.
	rig.Must(t, os.RemoveAll(u.store))
	down.Restart()
	u.backup()
	equal(t, "backups", len(u.list("--from", "down")), 2)
	equal(t, "both hosts hold the same", maps.Equal(tree(t, up.Dir), tree(t, down.Dir)), true)
}

func TestTargetThatIsNotMounted(t *testing.T) {
	u := newOperator(t)
	u.sampleOnly()
	u.setenv("REDOUBT_TARGET=file://" + u.path("mnt/backups/redis"))
	u.exits(3, "backup").says("is it mounted?")
	equal(t, "made on the local disk", exists(u.path("mnt")), false)
	rig.Must(t, os.MkdirAll(u.path("mnt/backups"), 0o700))
	u.backup()
	equal(t, "backups, once it is mounted", backupsIn(u.path("mnt/backups/redis")), 2)
}

func TestTwoBackupsAtOnce(t *testing.T) {
	u := newOperator(t)
	u.redis()
	u.setenv("REDOUBT_TARGET=file://" + u.path("far"))
	first := rig.Start(t, u.command("backup"))
	second := rig.Start(t, u.command("backup"))
	equal(t, "exit codes", first.ExitCode()+second.ExitCode(), 0)
	equal(t, "backups", len(u.list("--from", u.path("far"))), 2)
}
