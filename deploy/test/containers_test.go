package test

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"redoubt/internal/rig"
	"redoubt/internal/rig/s3rig"
)

func TestContainers(t *testing.T) {
	p := newPodman(t)
	// With TLS, every transfer shows that the images have the builder's certificates.
	s3 := s3rig.StartS3(t, s3rig.S3TLS)
	p.build(t, s3.CAFile)

	t.Run("any uid with a read-only root", func(t *testing.T) { testAnyUser(t, p) })
	t.Run("a lost volume heals itself", func(t *testing.T) { testLostVolume(t, p, s3) })
	t.Run("a deliberate restore happens once", func(t *testing.T) { testDeliberateRestore(t, p, s3) })
	for name, server := range map[string]string{
		"aof":  "server: {appendonly: true}",
		"dump": "server: {appendonly: false}\nimageWithServer: " + imageWithServer,
	} {
		t.Run("the journal comes back as "+name, func(t *testing.T) { testJournalRestore(t, p, s3, name, server) })
	}
}

func testAnyUser(t *testing.T, p podman) {
	samples := filepath.Dir(rig.Sample("redis-7.0.rdb"))
	for _, image := range []string{minimalImage, imageWithServer} {
		start := []string{
			"run", "--rm", "--network=none", "--user=54321:0", "--passwd=false",
			"--read-only", "--read-only-tmpfs=false", "--cap-drop=all",
			"-e", "AWS_EC2_METADATA_DISABLED=true", "-e", "REDOUBT_PASSPHRASE=correct horse",
			"-v", "/var/lib/redoubt", "-v", samples + ":/samples:ro", image,
		}
		contains(t, run(t, p.command(append(start, "version")...)), versionOfTheImage)
		backup := []string{"backup", "--json", "--rdb=/samples/redis-7.0.rdb", "--schedule=CRON_TZ=Asia/Tokyo 0 3 * * *"}
		contains(t, run(t, p.command(append(start, backup...)...)), `"ok": true`)
		equal(t, "the user", run(t, p.command("inspect", "--format={{.Config.User}}", image)), "999:999\n")
	}
}

func testLostVolume(t *testing.T, p podman, s3 *s3rig.S3) {
	r := newRelease(t, p, s3, "lost")
	often := "config: {schedule: '@every 2s'}"
	r.start(often)
	r.do("DEBUG", "POPULATE", 1000)
	want := r.digest()
	rig.WaitFor(t, "the keys to reach S3", func() bool { return r.shipped("bgsave", 1000) })
	r.lose()
	r.start(often)
	equal(t, "the data", r.digest(), want)

	contains(t, run(t, r.command("exec", "cache-redoubt", "redoubt", "backup", "--json")), `"keys": 1000`)
	run(t, r.command("exec", "cache-server", "sh", "/etc/server/ready.sh"))
	ping := r.command("exec", "cache-server", "redis-cli", "-u", "redis://"+r.client.Options().Addr, "ping")
	contains(t, run(t, ping), "NOAUTH")

	r.jobEnds("cache-watchdog", "0", "ok", "config: {max-age: 1h}")
	r.jobEnds("cache-watchdog", "1", "STALE", "config: {name: another}")
	r.jobEnds("cache-drill", "0", "loads in", "{drill: {enabled: true}, imageWithServer: "+imageWithServer+"}")
	r.jobEnds("cache-backup", "0", "1000", fmt.Sprintf("{mode: cronjob, config: {redis: %q}}", r.client.Options().Addr))
	equal(t, "the CronJob's backup was shipped", r.shipped("sync", 1000), true)

	r.do("CONFIG", "SET", "requirepass", "no longer the Secret's")
	run(t, r.command("exec", "cache-server", "sh", "/etc/server/ready.sh"))
	r.do("CONFIG", "SET", "port", rig.FreePort(t))
	_, err := try(r.command("exec", "cache-server", "sh", "/etc/server/ready.sh"))
	contains(t, fmt.Sprint(err), "exit status 1", "refused")
}

func testDeliberateRestore(t *testing.T, p podman, s3 *s3rig.S3) {
	r := newRelease(t, p, s3, "once")
	r.start("")
	r.do("DEBUG", "POPULATE", 10)
	want := r.digest()
	var good struct{ ID string }
	report := run(t, r.command("exec", "cache-redoubt", "redoubt", "backup", "--json"))
	rig.Must(t, json.Unmarshal([]byte(report), &good))
	r.do("DEBUG", "POPULATE", 20)
	r.stop()
	equal(t, "a last backup was shipped on the way down", r.shipped("file", 20), true)

	deliberate := "restore: {token: first, id: " + good.ID + "}"
	r.start(deliberate)
	equal(t, "the data after the restore", r.digest(), want)
	glob(t, filepath.Join(r.claims, "data", "before-restore-*"))

	r.do("SET", "written", "afterwards")
	want = r.digest()
	r.stop()
	r.start(deliberate)
	equal(t, "the data after a restart", r.digest(), want)
}

func testJournalRestore(t *testing.T, p podman, s3 *s3rig.S3, name, server string) {
	r := newRelease(t, p, s3, name)
	values := server + "\nconfig: {follow: true, ship-every: 1s}"
	r.start(values)
	rig.WaitFor(t, "the first snapshot", func() bool { return r.shipped("sync", 0) })
	r.do("SET", "only", "in the journal")
	want := r.digest()
	rig.WaitFor(t, "the write to reach S3", func() bool {
		dryRun := r.command("exec", "cache-redoubt",
			"redoubt", "restore", "--dry-run", "--json", "--output=/tmp/x.aof", "--from=bucket")
		out, _ := try(dryRun)
		return strings.Contains(out, `"replayed"`)
	})
	r.lose()
	r.start(values)
	equal(t, "the data", r.digest(), want)
}
