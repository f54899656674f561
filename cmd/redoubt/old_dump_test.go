package main

import (
	"fmt"
	"testing"

	"redoubt/internal/rig"
)

func TestOldDumpIsFiledWhateverServerIsSet(t *testing.T) {
	u := newOperator(t)
	primary := u.redis()
	replica := rig.StartRedis(t, t.TempDir(), "--replicaof", "127.0.0.1", fmt.Sprint(primary.Port))
	u.setenv("REDOUBT_REDIS=")
	dump := rig.Sample("redis-7.0.rdb")
	for _, settings := range []string{
		"redis: " + primary.Addr,
		"redis: " + primary.Addr + "\nsource: sync",
		"redis: " + replica.Addr + "\nrole: primary",
	} {
		u.configure("%s", settings)
		id := string(u.backup("--rdb", dump, "--time", "10d ago").ID)
		u.ok("restore", id, "--output", id)
		equal(t, "the stored data is the file's, with "+settings, string(rig.ReadFile(t, u.path(id))) == string(rig.ReadFile(t, dump)), true)
	}
}

func TestLiveDataUnderAnOldDateIsPointedOut(t *testing.T) {
	u := newOperator(t)
	u.redis()
	u.ok("backup", "--time", "10d ago").says("the server's present data", "--rdb")
	u.ok("backup").hides("the server's present data")
}
