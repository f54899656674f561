package main

import (
	"encoding/binary"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"redoubt/agent"
	"redoubt/internal/rig"
)

func (u *operator) into(address string, args ...string) agent.RestoreResult {
	u.Helper()
	return decode[agent.RestoreResult](u.ok(append([]string{"restore", "--json", "--into", address}, args...)...))
}

func TestSomeoneDeletedTheUsers(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--appendonly", "yes")
	u.backup()
	r.Run("DEL", "hash:1", "hash:2", "list:1")
	r.Run("HSET", "hash:3", "visits", "newer")
	damaged := r.Fingerprint()

	u.ok("restore", "--into", r.Addr, "--match", "hash:*", "--dry-run").says("Would restore", "2 to restore, 18 existing")
	equal(t, "after a dry run", r.Fingerprint(), damaged)
	done := u.into(r.Addr, "--match", "hash:*").Into
	equal(t, "restored, kept, durable", fmt.Sprint(done.Restored, done.Existing, done.Durable), "2 18 true")
	r.Kill()
	r.Restart()
	equal(t, "deleted keys that are back", r.Exists(t.Context(), "hash:1", "hash:2", "list:1").Val(), 2)
	equal(t, "the newer write", r.HGet(t.Context(), "hash:3", "visits").Val(), "newer")

	u.into(r.Addr, "--match", "hash:3", "--prefix", "old:", "--db", "0:5")
	visits := r.Run("EVAL", "redis.call('SELECT', 5) return redis.call('HGET', 'old:hash:3', 'visits')", "0").Val()
	equal(t, "beside the live data", fmt.Sprint(visits), "3")
	u.exits(1, "restore", "--into", r.Addr, "--match", "hsah:*").says("nothing was restored")
	u.exits(2, "restore", "--dir", "d", "--match", "x").says("only with --into")

	narrowed := u.into(r.Addr, "--match", "hash:*", "--exclude", "*:1*", "--exclude", "*:2*", "--prefix", "some:").Into
	equal(t, "hash:3 to hash:9", narrowed.Restored, 7)
	u.exits(1, "restore", "--into", r.Addr, "--exclude", "*").says("nothing was restored")
	u.exits(2, "restore", "--dir", "d", "--exclude", "x").says("only with --into")
}

func TestIntoChecksBeforeItWrites(t *testing.T) {
	u := newOperator(t)
	want := u.redis().Fingerprint()
	u.backup()
	staging := rig.StartRedis(t, t.TempDir())
	u.exits(1, "restore", "--into", replicaOf(t, staging).Addr).says("replica")

	staging.Run("CONFIG", "SET", "requirepass", "st4ging")
	u.exits(1, "restore", "--into", staging.Addr).says("--into-password-file")
	u.exits(2, "restore", "--into", "redis://:st4ging@"+staging.Addr).hides("st4ging")
	u.setenv("REDOUBT_INTO_PASSWORD=st4ging")
	manual := rig.ReadFile(t, filepath.Join(rig.Root(), "docs/restore-into.md"))
	acl := regexp.MustCompile("ACL SETUSER restorer on >PASSWORD (.+)").FindSubmatch(manual)
	staging.Run(append([]string{"ACL", "SETUSER", "restorer", "on", ">st4ging"}, strings.Fields(string(acl[1]))...)...)
	u.ok("restore", "--into", "redis://restorer@"+staging.Addr).says("no persistence")
	equal(t, "digest", staging.Fingerprint(), want)

	// Only the very last byte is wrong, so every key before it reads well.
	staging.Run("FLUSHALL")
	file := only(t, u.store, "redis/hourly/*.gpg")
	data := rig.ReadFile(t, file)
	data[len(data)-1] ^= 1
	rig.WriteFile(t, file, data)
	u.exits(1, "restore", "--into", staging.Addr)
	equal(t, "keys written", staging.DBSize(t.Context()).Val(), 0)
}

func TestIntoWaitsForAScript(t *testing.T) {
	u := newOperator(t)
	want := u.redis().Fingerprint()
	u.backup()
	staging := rig.StartRedis(t, t.TempDir(), "--lua-time-limit", "5")
	var script sync.WaitGroup
	defer script.Wait()
	script.Go(func() { staging.Eval(t.Context(), "while true do end", nil) })
	rig.WaitFor(t, "the server to be busy", func() bool { return staging.Ping(t.Context()).Err() != nil })
	u.exits(1, "restore", "--into", staging.Addr, "--snapshot-timeout", "1s").says("gave up after 1s", "BUSY")

	// The restore must succeed however early or late the script ends.
	time.AfterFunc(500*time.Millisecond, func() { staging.ScriptKill(t.Context()) })
	u.into(staging.Addr)
	equal(t, "digest", staging.Fingerprint(), want)
}

func TestIntoFromTheJournalAndFromAnAOF(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--appendonly", "yes")
	d := u.startFollowing()
	u.writeAndAwaitJournal(r, u.path("far"))
	want := r.Fingerprint()
	at := nextSecond(t)
	r.Run("SET", "later", "write")
	stop(t, d)
	staging := rig.StartRedis(t, t.TempDir())
	u.into(staging.Addr, "--at", at)
	equal(t, "digest", staging.Fingerprint(), want)
	u.into(staging.Addr, string(u.backup("--source", "aof").ID), "--replace")
	equal(t, "digest", staging.Fingerprint(), r.Fingerprint())
}

func TestOldBackupKeepsItsKeysWithTTLShiftOrDrop(t *testing.T) {
	u := newOperator(t)
	// The dump is a year old, and its key had an hour left to live.
	then := time.Now().AddDate(-1, 0, 0).Truncate(time.Second)
	expiry := string(binary.LittleEndian.AppendUint64(nil, uint64(then.Add(time.Hour).UnixMilli())))
	u.sampleOnly()
	dump := u.write("old.rdb", "REDIS0009\xfc"+expiry+"\x00\x01k\x01v\xff"+string(make([]byte, 8)))
	u.backup("--time", fmt.Sprint("@", then.Unix()), "--rdb", dump)
	for mode, want := range map[string]time.Duration{"keep": -2, "shift": time.Hour, "drop": -1} {
		u.ok("restore", "--ttl", mode, "--dir", mode)
		live := rig.StartRedis(t, t.TempDir())
		u.into(live.Addr, "--ttl", mode)
		for _, r := range []*rig.Redis{live, rig.StartRedis(t, u.path(mode))} {
			if ttl := r.TTL(t.Context(), "k").Val(); ttl > want || ttl < want-want.Abs()/10 {
				t.Errorf("%s left %v, want %v", mode, ttl, want)
			}
		}
	}
	out, err := exec.Command(rig.Need(t, "redis-check-rdb"), u.path("shift/dump.rdb")).CombinedOutput()
	rig.Must(t, err)
	outcome{t: t, stdout: string(out)}.says("Checksum OK")
}

func TestRestoreOnce(t *testing.T) {
	rig.Slow(t)
	u := newOperator(t)
	u.sampleOnly()
	restore := []string{"restore", string(u.backup().ID), "--dir", "data", "--force", "--once"}
	u.write("data/dump.rdb", "wrong")
	u.ok(append(restore, "a")...).says("Restored")
	u.ok(append(restore, "a")...).says("already holds data")
	u.ok(append(restore, "b")...).says("Restored")
}
