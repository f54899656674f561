package main

import (
	"os"
	"strings"
	"testing"

	"redoubt/agent"
	"redoubt/internal/rig"
)

func TestInit(t *testing.T) {
	u := newOperator(t)
	u.sampleOnly()
	u.setenv("REDOUBT_PASSPHRASE_FILE=", "REDOUBT_CONFIG=", "XDG_CONFIG_HOME="+u.path("config"))
	made := u.ok("init", "--target", "file://"+u.path("far away"), "--keep-daily", "90d").says("OFF THIS MACHINE")
	secret := u.path("config/redoubt/passphrase")
	phrase := strings.TrimSpace(string(rig.ReadFile(t, secret)))
	made.hides(phrase)
	info, err := os.Stat(secret)
	rig.Must(t, err)
	equal(t, "mode", info.Mode().Perm(), 0o600)

	u.backup()
	_, err = rig.GPG(t, secret, "-d", only(t, u.path("far away"), "redis/daily/*.gpg"))
	rig.Must(t, err)
	u.ok("prune", "--dry-run").says("keep-daily (90d)")

	u.exits(2, "init").says("exists already")
	rig.Must(t, os.Remove(u.path("config/redoubt/redoubt.yaml")))
	u.setenv("REDOUBT_PASSPHRASE=" + phrase)
	u.ok("init").says("REDOUBT_PASSPHRASE,", "REDOUBT_STORE").hides(phrase)
	u.setenv("REDOUBT_PASSPHRASE=")
	u.backup()
	equal(t, "the passphrase after a second init", strings.TrimSpace(string(rig.ReadFile(t, secret))), phrase)
}

func TestWrongUsageWritesNothing(t *testing.T) {
	u := newOperator(t)
	u.sampleOnly()
	u.exits(2, "bakcup").says("backup")
	u.exits(2, "backup", "--keep-dialy", "3d").says("--keep-daily")
	u.exits(2, "backup", "--keep-daily", "60").says("--keep-daily", "60d")
	u.exits(2, "backup", "--keep-daily", "6m").says("--keep-daily", "mo months")
	u.exits(2, "pin").says("give an ID")
	u.exits(2, "backup", "--passphrase=hunter2").says("--passphrase-file").hides("hunter2")
	u.exits(2, "backup", "--passphrase-file", u.write("crlf", "hunter2\r\n")).says("crlf").hides("hunter2")
	u.exits(2, "backup", "--target", "sftp://me:hunter2@127.0.0.1:1/x").hides("hunter2")
	u.exits(2, "backup", "--name", "../up").says("--name")
	u.exits(2, "backup", "--time", "2999-01-01").says("future")
	u.exits(2, "restore", "--json").says(`"error"`, "--dir")
	u.exits(2, "restore", "--output", os.DevNull, "--force").says("not a file")
	u.setenv("REDOUBT_PASSPHRASE_FILE=")
	u.exits(2, "backup").says("--no-encrypt")
	_, err := os.Stat(u.store)
	equal(t, "no store was made", os.IsNotExist(err), true)
}

func TestHelpHasExamples(t *testing.T) {
	u := newOperator(t)
	for _, cmd := range (&cli{}).root().Commands() {
		if !cmd.Hidden {
			u.ok(cmd.Name(), "--help").says("Examples:", "redoubt "+cmd.Name(), "--json")
		}
	}
	u.ok("completion", "bash").says("__start_redoubt")
	u.sampleOnly()
	u.ok("__complete", "pin", "").hides("Z-")
	id := u.backup().ID
	u.ok("__complete", "pin", "").says(string(id))
}

func TestCheck(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	r.Run("SET", "big\x1b[2J", strings.Repeat("0123456789abcdef", 50000))
	r.Run("SAVE")
	flavor, version := r.Release()
	u.ok("check", "--deep", r.Dir+"/dump.rdb").says("valid", flavor+" "+version, "hash 20", `"big\x1b[2J"`).hides("\x1b")
	equal(t, "keys", *decode[agent.CheckResult](u.ok("check", "--json", rig.Sample("redis-8.8.rdb"))).Keys, 24)
	enterprise := u.write("enterprise.rdb", "REDIS0012\x6b\x01\x00\x01k\x01v\xff"+strings.Repeat("\x00", 8))
	u.ok("check", enterprise).says("Redis Enterprise").hides("Redis 7.4")
}

func TestPinAndUnpin(t *testing.T) {
	rig.Slow(t)
	u := newOperator(t)
	u.sampleOnly()
	u.setenv("REDOUBT_TARGET=file://"+u.path("far"), "REDOUBT_KEEP_MIN=1", "REDOUBT_KEEP_DAILY=3d")
	old := string(u.backup("--time", "5d ago").ID)
	u.ok("pin", old, "--reason", "audit")
	u.backup()
	u.ok("prune").says("removed 0")
	u.ok("prune", "--dry-run").says("pinned: audit")
	u.ok("unpin", old)
	u.ok("prune", "--dry-run").says("would remove 2")
	equal(t, "backups after a dry run", len(u.list()), 2)
	u.ok("prune")
	equal(t, "backups", len(u.list()), 1)
}
