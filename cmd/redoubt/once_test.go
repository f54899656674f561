package main

import (
	"os"
	"testing"

	"redoubt/internal/rig"
)

func TestUsedTokenDropsTheChoiceOfData(t *testing.T) {
	rig.Slow(t)
	u := newOperator(t)
	u.sampleOnly()
	id := string(u.backup().ID)
	restore := []string{"restore", "--dir", "data", "--appendonly=no", "--force", "--once", "T"}
	u.ok(restore...).hides("--if-empty")
	for _, choice := range []string{"--before-flush", "--at=1h ago"} {
		rig.Must(t, os.Remove(u.path("data/dump.rdb")))
		u.ok(append(restore, choice)...).says("Restored "+id, "--if-empty").hides("stops before", "asked for")
	}
}
