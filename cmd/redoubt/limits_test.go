package main

import (
	"testing"

	"redoubt/internal/rig"
)

func TestBackupOfVeryManyDatabasesCanBeRestored(t *testing.T) {
	u := newOperator(t)
	many := []string{"--databases", "40000"}
	r := u.redis(many...)
	r.Run("EVAL", "for db = 0, 39999 do redis.call('SELECT', db) redis.call('SET', 'key', db) end return 1", "0")
	u.backup("--target", "file://"+u.path("far"))
	manifest := rig.ReadFile(t, only(t, u.path("far/redis/daily/*.json")))
	equal(t, "the manifest is over 4 MiB", len(manifest) > 4<<20, true)

	dir := t.TempDir()
	u.ok("restore", "--from", u.path("far"), "--dir", dir)
	equal(t, "digest", rig.StartRedis(t, dir, many...).Fingerprint(), r.Fingerprint())
}
