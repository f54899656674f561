package main

import (
	"os"
	"strings"
	"testing"
	"time"

	"redoubt/agent"
	"redoubt/internal/rig"
)

func TestTTLDropLeavesOutWhatHadExpired(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	u.startFollowing()
	u.awaitBackups(u.path("far"), 1)
	r.Run("DEBUG", "SET-ACTIVE-EXPIRE", "0")
	runAll(t, r, "SET dead 1 PX 300", "SET alive 1 EX 9000")
	hasFields := r.Knows("HPEXPIRE")
	if hasFields {
		for key, value := range map[string]string{"small": "1", "large": strings.Repeat("x", 500)} {
			runAll(t, r, "HSET "+key+" dead 1 alive 1 plain "+value, "HPEXPIRE "+key+" 300 FIELDS 1 dead",
				"HEXPIRE "+key+" 9000 FIELDS 1 alive", "HSET gone-"+key+" dead "+value, "HPEXPIRE gone-"+key+" 300 FIELDS 1 dead")
		}
	}
	u.writeAndAwaitJournal(r, u.path("far"))
	awaitClock(t, 1400*time.Millisecond)
	at := nextSecond(t)

	u.ok("restore", "--ttl", "drop", "--at", at, "--dir", "d")
	into := rig.StartRedis(t, t.TempDir())
	u.ok("restore", "--ttl", "drop", "--at", at, "--into", into.Addr)
	for _, got := range []*rig.Redis{rig.StartRedis(t, u.path("d")), into} {
		equal(t, "expired keys", got.Exists(t.Context(), "dead", "gone-small", "gone-large").Val(), 0)
		equal(t, "the expiry of alive", got.TTL(t.Context(), "alive").Val(), -1)
		if hasFields {
			equal(t, "fields of small", got.HLen(t.Context(), "small").Val(), 2)
			equal(t, "fields of large", got.HLen(t.Context(), "large").Val(), 2)
		}
	}

	u.ok("restore", "--at", at, "--dir", "aof", "--appendonly=yes").says("past their expiry")
	dry := u.ok("restore", "--at", at, "--dir", "none", "--dry-run", "--json").says("past their expiry")
	equal(t, "expired in a dry run", decode[agent.RestoreResult](dry).Expired, 1)
	u.setenv("PATH=")
	u.ok("restore", "--dir", "none", "--dry-run").says("the real restore would fail", "--server-binary")
}

func TestAnAOFThatCannotBeReplayedNamesItsRisks(t *testing.T) {
	u := newOperator(t)
	u.setenv("PATH=")
	file := u.writeAOF("risky.aof", "HSET h f 1", "HPERSIST h FIELDS 1 f", "TRIMSLOTS RANGES 1 0 0")
	u.ok("restore", "--from", file, "--output", "out.aof").says("expiries of hash fields", "TRIMSLOTS")
}

func TestRestoreWarnsIfTheServerHereIsTooOld(t *testing.T) {
	u := newOperator(t)
	server := u.write("old-server", "#!/bin/sh\necho 'Redis server v=7.0.15 sha=0'\n")
	rig.Must(t, os.Chmod(server, 0o700))
	u.setenv("REDOUBT_SERVER_BINARY=" + server)
	u.ok("restore", "--from", rig.Sample("valkey-9.1.rdb"), "--dir", "new").says("redis 7.0.15 and cannot load", "9.1")
	u.ok("restore", "--from", rig.Sample("redis-7.0.rdb"), "--dir", "same").hides("cannot load")
}

func TestOnlyADrillOfTheSamePlaceEndsItsAlert(t *testing.T) {
	u := newOperator(t)
	u.sampleOnly()
	u.setenv("PATH=", "REDOUBT_TARGET=file://"+u.path("far"))
	u.backup()
	stored := only(t, u.store, "redis/daily/*.gpg")
	whole := rig.ReadFile(t, stored)
	for _, tier := range []string{"hourly", "daily"} {
		corrupt(t, only(t, u.store, "redis", tier, "*.gpg"))
	}
	const fired = "alert sent"
	u.setenv("REDOUBT_ALERT_COMMAND=:")
	u.exits(1, "drill", "--from", "local").says(fired, "place=local")
	u.ok("drill").hides(fired)
	u.exits(1, "drill", "--from", t.TempDir()).hides(fired)
	rig.WriteFile(t, stored, whole)
	u.ok("drill", "--from", "local").says(fired, "resolved")
}
