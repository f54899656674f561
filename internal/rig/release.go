package rig

import (
	"os"
	"path/filepath"
	"testing"
)

// StartRelease is like StartRedis, but starts a release in .tools, such as "valkey-server-9*",
// whatever the server under test is. The test is skipped if make has not fetched that release,
// or fails if REDOUBT_TEST_RELEASES is set.
func StartRelease(t testing.TB, pattern string, args ...string) *Redis {
	t.Helper()
	Slow(t)
	found, err := filepath.Glob(filepath.Join(Root(), ".tools", pattern, "bin", "redis-server"))
	Must(t, err)
	if len(found) == 0 && os.Getenv("REDOUBT_TEST_RELEASES") != "" {
		t.Fatalf(".tools has no %s", pattern)
	}
	if len(found) == 0 {
		t.Skipf(".tools has no %s; run make test-newest", pattern)
	}
	r := newRedis(t, t.TempDir(), args)
	r.binary = found[0]
	r.start(t)
	return r
}
