package main

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"redoubt/agent"
	"redoubt/internal/disk"
	"redoubt/internal/rig"
)

func TestRestoreWhateverTheAOFSetting(t *testing.T) {
	for _, c := range []struct{ was, is string }{{"no", "no"}, {"no", "yes"}, {"yes", "no"}, {"yes", "yes"}} {
		t.Run(c.was+" to "+c.is, func(t *testing.T) {
			u := newOperator(t)
			names := []string{"--dbfilename", "data.rdb", "--appendfilename", "my log.aof", "--save", "3600 1", "--appendonly"}
			want := u.redis(append(names, c.was)...).Fingerprint()
			u.backup()

			r := rig.StartRedis(t, t.TempDir(), append(names, c.is)...)
			r.Run("SET", "older", "data")
			older := r.Fingerprint()
			r.Stop()
			u.exits(1, "restore", "--dir", r.Dir).says("--force")
			u.ok("restore", "--dir", t.TempDir()).says(`--appendfilename "my log.aof"`).hides("--appenddirname")
			aside := decode[agent.RestoreResult](u.ok("restore", "--dir", r.Dir, "--force", "--json")).KeptAside
			for range 2 {
				r.Restart()
				equal(t, "digest", r.Fingerprint(), want)
			}
			equal(t, "the data kept aside", rig.StartRedis(t, aside, append(names, c.is)...).Fingerprint(), older)
		})
	}
}

func TestRestoreRefusesARunningServer(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	u.backup()
	before := tree(t, r.Dir)
	u.exits(1, "restore", "--dir", r.Dir, "--force", "--redis", "127.0.0.1:1").says("is running in")
	u.exits(1, "restore", "--output", filepath.Join(r.Dir, "dump.rdb"), "--force").says("is running in")
	u.ok("restore", "--dir", r.Dir, "--dry-run").says("Would restore", "would be refused")
	// A server in another container is known only by its answer.
	u.exits(1, "restore", "--dir", u.home, "--data-dir", u.home).says("the server at " + r.Addr)
	equal(t, "untouched", maps.Equal(tree(t, r.Dir), before), true)
}

func TestRestoreRefusesAServerThatWillNotSayWhereItLives(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--rename-command", "CONFIG", "")
	// As in another container, the server's process cannot be seen.
	hide := []string{"--pid", "--fork", "--mount-proc"}
	if err := exec.Command("unshare", append(hide, "true")...).Run(); err != nil {
		t.Skip("cannot make a process namespace")
	}
	cmd := u.command("restore", "--from", rig.Sample("redis-7.0.rdb"), "--dir", r.Dir)
	cmd.Path = rig.Need(t, "unshare")
	cmd.Args = slices.Concat([]string{"unshare"}, hide, cmd.Args)
	u.finish(1, cmd).says("will not name its directory")
}

func TestRestoreDoesNotLeaveOldDataUnderOtherNames(t *testing.T) {
	u := newOperator(t)
	want := u.redis("--dbfilename", "prod.rdb").Fingerprint()
	u.backup()
	dir := filepath.Dir(u.write("data/dump.rdb", "older"))
	u.exits(1, "restore", "--dir", dir, "--force").says("--dbfilename")
	u.ok("restore", "--dir", dir, "--force", "--dbfilename", "dump.rdb")
	equal(t, "digest", rig.StartRedis(t, dir).Fingerprint(), want)
}

func TestChoosingABackup(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	var digests, ids []string
	for i, at := range []string{"3h ago", "1h ago", "now", "now"} {
		r.Run("SET", "n", fmt.Sprint(i))
		digests = append(digests, r.Fingerprint())
		ids = append(ids, string(u.backup("--time", at).ID))
	}
	equal(t, "latest", u.restored(), digests[3])
	equal(t, "by ID", u.restored(ids[1]), digests[1])
	equal(t, "by time", u.restored("--at", "2h ago"), digests[0])
	u.exits(1, "restore", "--at", "4h ago", "--dir", "d").says("the oldest is " + ids[0])
	u.exits(1, "restore", "20200101T000000Z-0000", "--dir", "d").says("no backup")
	u.exits(1, "restore", "--name", "guess", "--dir", "d").says("choose one with --name: redis")
	u.exits(2, "restore", "../x", "--dir", "d").says("not a backup ID")
}

func TestDamagedCopyFallsBackToTheSameBackupOnly(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	u.setenv("REDOUBT_TARGET=file://" + u.path("far"))
	older := string(u.backup().ID)
	r.Run("SET", "newer", "data")
	newer := string(u.backup().ID)

	corrupt(t, only(t, u.store, "redis/hourly/*"+newer+".rdb.gpg"))
	equal(t, "digest", u.restored(), r.Fingerprint())
	u.ok("restore", "--dry-run", "--dir", "d").says("local (hourly) was of no use")

	corrupt(t, only(t, u.path("far"), "redis/hourly/*"+newer+".rdb.gpg"))
	dir := filepath.Dir(u.write("data/dump.rdb", "precious"))
	u.exits(1, "restore", "--dir", dir, "--force").says("redoubt restore " + older)
	equal(t, "the directory", fmt.Sprint(tree(t, dir)), "map[dump.rdb:precious]")
}

func TestNoBackupCanPoseAsAnother(t *testing.T) {
	rig.Slow(t)
	u := newOperator(t)
	u.sampleOnly()
	old := string(u.backup("--time", "1h ago").ID)
	forged := time.Now().UTC().Format("20060102T150405Z") + "-ffff"
	for name, content := range tree(t, u.store) {
		if strings.HasSuffix(name, ".json") {
			content = strings.ReplaceAll(content, old, forged)
		}
		u.write("store/"+strings.ReplaceAll(name, old, forged), content)
	}
	u.exits(1, "restore", "--output", "out.rdb").says("not the backup that it claims to be")

	u.backup("--no-encrypt", "--name", "plain")
	u.exits(1, "restore", "--name", "plain", "--output", "out.rdb").says("not encrypted")
	u.ok("restore", "--name", "plain", "--output", "out.rdb", "--no-encrypt")
}

func TestRotatingThePassphrase(t *testing.T) {
	u := newOperator(t)
	u.sampleOnly()
	u.backup()
	u.setenv("REDOUBT_PASSPHRASE_FILE=" + u.write("new", "another one\n"))
	u.exits(1, "restore", "--output", "out.rdb").says("passphrase")
	u.ok("restore", "--output", "out.rdb", "--old-passphrase-file", u.passFile)
	equal(t, "bytes", string(rig.ReadFile(t, u.path("out.rdb"))) == string(rig.ReadFile(t, rig.Sample("redis-7.0.rdb"))), true)
}

func TestAWrongPassphraseIsNoticedBeforeTheDisaster(t *testing.T) {
	rig.Slow(t)
	u := newOperator(t)
	u.sampleOnly()
	u.setenv("REDOUBT_TARGET=file://" + u.path("far"))
	first := string(u.backup().ID)
	u.ok("backup").hides("no passphrase here")
	u.setenv("REDOUBT_STORE="+u.path("rebuilt"), "REDOUBT_PASSPHRASE_FILE="+u.write("new", "another one\n"))
	u.ok("doctor").says("no passphrase here opens")
	u.ok("backup").says("no passphrase here opens")
	u.ok("backup").says("opens the earlier backup " + first)
	u.ok("backup", "--old-passphrase-file", u.passFile).hides("no passphrase here")
}

func TestAPathThatIsTooDeepIsExplained(t *testing.T) {
	u := newOperator(t)
	u.sampleOnly()
	u.backup()
	for _, dir := range []string{"store/redis", "store/redis/hourly", "."} {
		u.ok("list", "--from", u.path(dir)).says("the directory or prefix above NAME")
	}
	u.ok("list", "--from", u.store, "--name", "other").says("choose one with --name: redis")
}

func TestRestoreWhatAShellScriptMade(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	r.Run("SAVE")
	dump := filepath.Join(r.Dir, "dump.rdb")
	rig.Must(t, exec.Command("gzip", "-k", dump).Run())
	for name, args := range map[string][]string{"binary": {dump}, "armoured": {"-a", dump}, "gzipped": {dump + ".gz"}} {
		_, err := rig.GPG(t, u.passFile, append([]string{"-c", "-o", u.path(name)}, args...)...)
		rig.Must(t, err)
		equal(t, name, u.restored("--from", name), r.Fingerprint())
	}
	corrupt(t, u.path("binary"))
	u.exits(1, "restore", "--from", "binary", "--output", "out.rdb")
	u.exits(1, "check", "binary").says("damaged")
}

func TestIfEmpty(t *testing.T) {
	u := newOperator(t)
	dir := u.path("data")
	dead := "file://" + u.write("not-a-directory", "")
	ifEmpty := []string{"restore", "--if-empty", "--dir", dir}
	u.ok(ifEmpty...).says("Nothing restored", "no backup")
	u.exits(1, append(ifEmpty, "--target", dead)...).says("could not be asked")
	u.exits(1, append(ifEmpty, "--target", "file://"+u.path("mnt/disk"))...).says("is it mounted?")

	want := u.redis().Fingerprint()
	u.backup()
	u.write("data/dump.rdb", "")
	u.ok(append(ifEmpty, "--target", dead)...).says("Restored", "there may be a newer backup")
	u.ok(append(ifEmpty, "--target", dead)...).says("already holds data").hides("could not be asked")

	// This is what a crash between two renames leaves behind.
	u.write("data/redoubt-restore-unfinished", "")
	rig.Must(t, os.RemoveAll(filepath.Join(dir, "appendonlydir")))
	u.ok(ifEmpty...).says("Restored")
	equal(t, "digest", rig.StartRedis(t, dir, "--appendonly", "yes").Fingerprint(), want)
}

func TestRestoreSaysWhatLoadingTakes(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	r.Run("DEBUG", "SET-ACTIVE-EXPIRE", "0")
	r.Run("SET", "brief", "x", "PX", "1")
	u.backup()
	u.ok("restore", "--dir", "d", "--dry-run").says("1 of 121 keys are past their expiry", "oldest server")
	_, err := os.Stat(u.path("d"))
	equal(t, "a dry run wrote nothing", os.IsNotExist(err), true)

	u.ok("restore", "--from", rig.Sample("redis-7.0.rdb"), "--dir", "d")
	u.ok("restore", "--from", rig.Sample("valkey-9.1.rdb"), "--dir", "d", "--force", "--dry-run").
		says("cannot load this backup", "Valkey 9.0")
}

func TestUsersAndOwners(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can act as two users")
	}
	u := newOperator(t)
	r := u.redis()
	u.backup()
	dir := u.path("data")
	rig.Must(t, os.Mkdir(dir, 0o750))
	rig.Must(t, os.Chown(dir, 999, 998))
	u.ok("restore", "--dir", dir)
	for _, name := range []string{"dump.rdb", "appendonlydir", "appendonlydir/appendonly.aof.manifest"} {
		info, err := os.Stat(filepath.Join(dir, name))
		rig.Must(t, err)
		equal(t, "owner of "+name, disk.OwnerOf(info), disk.Owner{UID: 999, GID: 998})
	}

	dump := filepath.Join(r.Dir, "dump.rdb")
	modes := map[string]os.FileMode{
		filepath.Dir(u.home):   0o755,
		u.home:                 0o777,
		r.Dir:                  0o755,
		dump:                   0o600,
		u.path("redoubt.yaml"): 0o644,
	}
	for path, mode := range modes {
		rig.Must(t, os.Chmod(path, mode))
	}
	cmd := u.command("backup", "--no-encrypt", "--store", u.path("other"), "--source", "bgsave")
	cmd.Path = u.write("redoubt", string(rig.ReadFile(t, cmd.Path)))
	rig.Must(t, os.Chmod(cmd.Path, 0o755))
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 4321, Gid: 4321}}
	u.finish(1, cmd).says("root (uid 0)", "uid 4321", "0600")
}

// Every release must restore what any earlier one stored.
func TestStoredFormat1(t *testing.T) {
	rig.Slow(t)
	u := newOperator(t)
	fixture := filepath.Join(rig.Root(), "testdata", "format1")
	u.setenv("REDOUBT_PASSPHRASE_FILE=" + filepath.Join(fixture, "passphrase"))
	rig.Must(t, os.CopyFS(u.store, os.DirFS(filepath.Join(fixture, "store"))))
	backups := u.list()
	equal(t, "backups", len(backups), 2)
	equal(t, "the pin", backups[0].Pin.Reason, "fixture")
	for i, sample := range []string{"redis-7.0.rdb", "valkey-9.1.rdb"} {
		u.ok("restore", string(backups[i].ID), "--output", sample, "--no-encrypt")
		equal(t, sample, string(rig.ReadFile(t, u.path(sample))) == string(rig.ReadFile(t, rig.Sample(sample))), true)
	}

	// The digests are those that the servers gave when the fixture was made.
	const (
		beforeFlush = "5870e415e8a60c0daf2c1ec5f5c9b6b79eac2c13"
		end         = "a54540921d43c40d4d8d8caf202e1314962bedda"
		set         = "908375c60481097b64078f718269a41ff4ec45c1"
	)
	equal(t, "the journal's end", u.restored("--name", "journal"), end)
	equal(t, "before its flush", u.restored("--name", "journal", "--before-flush"), beforeFlush)
	equal(t, "the AOF", u.restored("--name", "aof"), end)
	r := rig.StartRedis(t, t.TempDir())
	u.into(r.Addr, "--name", "set")
	equal(t, "the cluster's set", r.Fingerprint(), set)
}
