package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"redoubt/agent"
	"redoubt/internal/rig"
)

func TestSyncInBothFramingsOverTLS(t *testing.T) {
	for _, diskless := range []string{"yes", "no"} {
		t.Run("diskless "+diskless, func(t *testing.T) {
			u := newOperator(t)
			cert, key := rig.Certificate(t)
			port := strconv.Itoa(rig.FreePort(t))
			r := u.redis("--repl-diskless-sync", diskless, "--tls-port", port,
				"--tls-cert-file", cert, "--tls-key-file", key, "--tls-auth-clients", "no")
			r.Run("ACL", "SETUSER", "redoubt", "on", ">pw", "+info", "+replconf")
			u.setenv("REDOUBT_REDIS_PASSWORD=pw")
			secure := []string{"--redis", "rediss://redoubt@127.0.0.1:" + port, "--redis-ca-file", cert}
			u.exits(1, append([]string{"backup", "--source", "sync"}, secure...)...).says("+psync")
			u.exits(1, append([]string{"doctor"}, secure...)...).says("+psync")
			r.Run("ACL", "SETUSER", "redoubt", "+psync")
			u.backup(secure...) // The source is auto, and this user may not ask where the dump is.
			u.setenv("REDOUBT_REDIS_PASSWORD=")
			equal(t, "digest", u.restored(), r.Fingerprint())
			equal(t, "syncs", r.Field("sync_full"), "1")
			for name, content := range tree(t, u.store) {
				equal(t, "plain data in "+name, strings.Contains(content, "string:1"), false)
			}
		})
	}
}

func TestCutTransferPublishesNothing(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--rdbcompression", "no")
	r.Run("DEBUG", "POPULATE", "1000", "key", "1000")
	proxy := rig.StartProxy(t, r.Addr)
	proxy.CutAfter(500_000)
	u.exits(1, "backup", "--source", "sync", "--redis", proxy.Addr).says("receive the snapshot")
	equal(t, "backups", len(u.list()), 0)
}

func TestAOFSourceUnderWritesAndRewrites(t *testing.T) {
	for _, preamble := range []string{"yes", "no"} {
		t.Run("preamble "+preamble, func(t *testing.T) {
			u := newOperator(t)
			r := u.redis("--appendonly", "yes", "--aof-use-rdb-preamble", preamble, "--hz", "100")
			var writer sync.WaitGroup
			done := make(chan struct{})
			writer.Go(func() {
				pace := time.Tick(2 * time.Millisecond)
				for {
					select {
					case <-done:
						return
					default:
					}
					r.Eval(t.Context(), "redis.call('SELECT', 3) redis.call('RPUSH', 'log', redis.call('INCR', 'n'))", nil)
					r.BgRewriteAOF(t.Context())
					<-pace
				}
			})
			for range 4 {
				u.backup("--source", "aof")
			}
			close(done)
			writer.Wait()
			for _, b := range u.list() {
				dir := t.TempDir()
				u.ok("restore", string(b.ID), "--dir", dir, "--appendonly", "yes")
				restored := rig.StartRedis(t, dir, "--appendonly", "yes", "--aof-load-truncated", "no")
				got := restored.Run("EVAL", `redis.call('SELECT', 3)
					local log = redis.call('LRANGE', 'log', 0, -1)
					for i, n in ipairs(log) do if tonumber(n) ~= i then return 'a hole at ' .. i end end
					return #log > 0 and tostring(#log) == redis.call('GET', 'n') and 'whole' or 'torn'`, "0")
				equal(t, "the sequence", fmt.Sprint(got.Val()), "whole")
			}
			r.Run("SET", "last", "write")
			u.backup("--source", "aof")
			equal(t, "digest, with AOF off", u.restored(), r.Fingerprint())
			u.ok("drill")
			r.Run("CONFIG", "SET", "appendonly", "no")
			u.exits(1, "backup", "--source", "aof").says("AOF off")
		})
	}
}

func TestCheckAndFixAnAOF(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--appendonly", "yes", "--appendfsync", "always", "--aof-timestamp-enabled", "yes", "--aof-load-truncated", "no")
	dir := filepath.Join(r.Dir, "appendonlydir")
	incr := filepath.Join(dir, "appendonly.aof.1.incr.aof")
	early := r.Fingerprint()
	earlyTime := nextSecond(t)
	r.Run("SET", "later", "write")
	late := r.Fingerprint()
	r.Run("FLUSHDB")
	r.Run("FLUSHALL")
	r.Run("SET", "after", "flush")
	last := r.Fingerprint()
	u.ok("check", dir).says("valid", "2 flushes")
	u.exits(1, "check", dir, "--fix", "--before-flush").says("is running in")
	fixAndCheck := func(want string, args ...string) {
		t.Helper()
		before := string(rig.ReadFile(t, incr))
		kept := decode[agent.CheckResult](u.ok(append([]string{"check", dir, "--fix", "--json"}, args...)...)).Kept
		equal(t, "the original", string(rig.ReadFile(t, kept[0])), before)
		r.Restart()
		equal(t, "digest", r.Fingerprint(), want)
		r.Stop()
	}
	appendToAOF := func(text string) { rig.WriteFile(t, incr, append(rig.ReadFile(t, incr), text...)) }

	r.Stop()
	appendToAOF("*1\r\n$5\r\nMULTI\r\n*2\r\n$3\r\nDEL\r\n$5\r\naf")
	u.exits(1, "check", dir).says("truncated", "losing 34 bytes")
	fixAndCheck(last)
	appendToAOF("*1\r\n")
	u.ok("check", dir, "--fix").says("fixed; it was truncated")
	appendToAOF("garbage*1\r\n$4\r\nPING\r\n")
	u.exits(1, "check", incr, "--fix").says("damaged", "--force")
	fixAndCheck(last, "--force")
	fixAndCheck(late, "--before-flush")
	fixAndCheck(early, "--at", earlyTime)

	rig.Must(t, os.Remove(incr))
	u.exits(1, "check", dir).says("damaged", "missing")
}

func TestEnableAOF(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	want := r.Fingerprint()
	u.ok("enable-aof").says("120 before, 120 after, 120 in the AOF", "Set `appendonly yes`")
	equal(t, "backups", len(u.list()), 1)
	r.Kill()
	equal(t, "digest", rig.StartRedis(t, r.Dir, "--appendonly", "yes").Fingerprint(), want)

	address := fmt.Sprint("127.0.0.1:", rig.FreePort(t))
	file := u.write("redis.conf", fmt.Sprintf("bind 127.0.0.1\nport %s\ndir %q\n", strings.Split(address, ":")[1], t.TempDir()))
	rig.Start(t, rig.RedisCommand(t, file)).WaitListening(address)
	u.exits(2, "enable-aof", "--redis", address, "--passphrase-file", "missing").says("nothing was changed")
	result := decode[agent.EnableAOFResult](u.ok("enable-aof", "--redis", address, "--name", "other", "--json"))
	equal(t, "permanent", result.Permanent, true)
	outcome{t: t, stdout: string(rig.ReadFile(t, file))}.says("appendonly yes")
}
