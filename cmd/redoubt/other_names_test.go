package main

import (
	"bytes"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"redoubt/internal/rig"
)

// stoppedServer leaves the files of a server with one key and these settings.
func (u *operator) stoppedServer(dir string, settings ...string) string {
	r := rig.StartRedis(u, dir, settings...)
	r.Run("SET", "old", "data")
	r.Run("SAVE")
	r.Stop()
	return dir
}

func TestRestoreRefusesADirectoryWithOtherFileNames(t *testing.T) {
	u := newOperator(t)
	want := u.redis().Fingerprint()
	u.backup()
	for _, c := range []struct{ flag, name, appendOnly string }{
		{"--dbfilename", "redis-6379.rdb", "no"},
		{"--dbfilename", "snapshot", "no"},
		{"--appendfilename", "redis-6379.aof", "yes"},
		{"--appenddirname", "aof-6379", "yes"},
	} {
		if c.flag == "--appenddirname" && rig.RedisBefore7(t) {
			continue
		}
		settings := []string{c.flag, c.name, "--appendonly", c.appendOnly}
		dir := u.stoppedServer(t.TempDir(), settings...)
		before := tree(t, dir)
		u.exits(1, "restore", "--dir", dir, "--force").says(c.name, c.flag)
		u.exits(1, "restore", "--dir", dir, "--force", "--from", rig.Sample("redis-7.0.rdb")).says(c.name, c.flag)
		u.ok("restore", "--dir", dir, "--force", "--dry-run").says("would be refused", c.name)
		equal(t, "the files are unchanged", maps.Equal(tree(t, dir), before), true)

		u.ok("restore", "--dir", dir, "--force", c.flag, c.name).hides("may load")
		r := rig.StartRedis(t, dir, settings...)
		equal(t, "digest with "+c.name, r.Fingerprint(), want)
		r.Kill()
	}
}

func TestAnEarlierRestoreUnderTheUsualNamesDoesNotHideTheServersFiles(t *testing.T) {
	u := newOperator(t)
	u.redis()
	u.backup()
	cases := [][]string{{"--dbfilename", "own.rdb"}}
	if !rig.RedisBefore7(t) {
		cases = append(cases, []string{"--appenddirname", "own", "--appendonly", "yes"})
	}
	for _, settings := range cases {
		dir := u.stoppedServer(t.TempDir(), settings...)
		if own := filepath.Join(dir, "own.rdb"); exists(own) {
			rig.WriteFile(t, own, savedLongAgo(rig.ReadFile(t, own)))
		}
		u.ok("restore", "--dir", dir, "--force", "--dbfilename", "dump.rdb", "--appenddirname", "appendonlydir").says("may load")
		u.exits(1, "restore", "--dir", dir, "--force").says(settings[0] + ` "` + settings[1])
	}
}

// savedLongAgo moves the time in a dump's header back by half a year.
func savedLongAgo(dump []byte) []byte {
	const field = "ctime\xc2"
	old := bytes.Clone(dump)
	highestByte := bytes.Index(old, []byte(field)) + len(field) + 3
	old[highestByte]--
	return old
}

func TestCopiesBesideTheDumpDoNotStopARestore(t *testing.T) {
	u := newOperator(t)
	want := u.redis().Fingerprint()
	u.backup()
	dir := u.stoppedServer(t.TempDir())
	dump := rig.ReadFile(t, filepath.Join(dir, "dump.rdb"))
	rig.WriteFile(t, filepath.Join(dir, "saved.rdb"), dump)
	rig.WriteFile(t, filepath.Join(dir, "last-year.rdb"), savedLongAgo(dump))
	rig.WriteFile(t, filepath.Join(dir, "temp-17.rdb"), dump[:20])
	rig.WriteFile(t, filepath.Join(dir, "redis.log"), []byte("*** a log\n"))
	rig.WriteFile(t, filepath.Join(dir, "app/x.manifest"), []byte("no AOF\n"))
	neighbour := rig.WriteFile(t, filepath.Join(dir, "redis-6380.rdb"), savedLongAgo(dump))
	u.exits(1, "restore", "--dir", dir, "--force").says("redis-6380.rdb")
	rig.Must(t, os.Rename(neighbour, filepath.Join(dir, "redis-6380-2031-03-03.rdb")))
	u.ok("restore", "--dir", dir, "--force").says("saved.rdb", "last-year.rdb").hides("temp-17", "redis.log")
	equal(t, "digest", rig.StartRedis(t, dir).Fingerprint(), want)

	hidden := filepath.Dir(rig.WriteFile(t, filepath.Join(t.TempDir(), ".dump.rdb"), dump))
	u.exits(1, "restore", "--dir", hidden).says(".dump.rdb")
	u.ok("restore", "--dir", hidden, "--appendonly=yes").says("may load")

	moved := filepath.Dir(rig.WriteFile(t, filepath.Join(t.TempDir(), "dump.rdb.bak"), dump))
	u.ok("restore", "--dir", moved).says("dump.rdb.bak")
	source := rig.WriteFile(t, filepath.Join(t.TempDir(), "fetched.rdb"), dump)
	u.ok("restore", "--from", source, "--dir", filepath.Dir(source)).hides("may load")
}
