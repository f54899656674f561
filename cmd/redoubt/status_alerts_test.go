package main

import (
	"testing"

	"redoubt/agent"
)

func TestStatusFailsWhileTheDataHasShrunk(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	u.backup()
	r.Run("FLUSHALL")
	u.backup()
	u.exits(1, "status").says("shrunk")
	equal(t, "ok", decode[agent.StatusResult](u.exits(1, "status", "--json")).OK, false)
	r.Fill(20)
	u.backup()
	u.ok("status")
}

func TestStatusFailsWhileACopyIsDamaged(t *testing.T) {
	u := newOperator(t)
	u.sampleOnly()
	u.setenv("REDOUBT_TARGET=file://" + u.path("far"))
	u.backup("--max-age", "100000h")
	corrupt(t, only(t, u.path("far/redis/hourly/*.gpg")))
	u.exits(1, "verify")
	u.exits(1, "status", "--max-age", "100000h").says("damaged")
	u.ok("verify", "--repair")
	u.ok("status", "--max-age", "100000h")
}
