package doctor

import (
	"errors"
	"testing"
	"time"

	"redoubt/internal/diagnosis"
	"redoubt/internal/repo/workdir"
	"redoubt/retention"
)

func expectStatus(t *testing.T, checks diagnosis.List, want diagnosis.Status) {
	t.Helper()
	if len(checks) != 1 || checks[0].Status != want {
		t.Errorf("got %+v, want one check with the status %s", checks, want)
	}
}

func TestOnlyFailuresFailTheDoctor(t *testing.T) {
	var checks diagnosis.List
	checks.Warn("off-site", "no target", "add one")
	if result, err := Conclude(checks); err != nil || !result.OK {
		t.Errorf("a warning gave %+v, %v", result, err)
	}
	checks.Fail("disk", "full", "free some space")
	result, err := Conclude(checks)
	if err == nil || result.OK || len(result.Checks) != 2 {
		t.Errorf("a failure gave %+v, %v", result, err)
	}
}

func TestEncryption(t *testing.T) {
	expectStatus(t, Encryption([]byte("secret"), nil), diagnosis.OK)
	expectStatus(t, Encryption(nil, nil), diagnosis.Warning)
	expectStatus(t, Encryption(nil, errors.New("no such file")), diagnosis.Failure)
}

func TestDiskProjectsABackupOverTheRetention(t *testing.T) {
	work := workdir.New(workdir.Options{Store: t.TempDir(), Name: "redis"})
	policy := retention.Policy{Keep: map[retention.Tier]time.Duration{retention.Hourly: 100_000 * time.Hour}}
	const mebibyte = 1 << 20
	local := workdir.PlaceStatus{StoredSize: mebibyte}
	expectStatus(t, Disk(work, local, policy, 100_000*time.Hour), diagnosis.OK)
	expectStatus(t, Disk(work, local, policy, time.Second), diagnosis.Warning)
	expectStatus(t, Disk(work.WithReserve(1<<60), local, policy, time.Hour), diagnosis.Failure)
}
