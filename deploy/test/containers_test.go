package test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"redoubt/internal/rig"
)

func TestContainers(t *testing.T) {
	p := newPodman(t)
	// With TLS, every transfer shows that the images have the builder's certificates.
	s3 := rig.StartS3(t, rig.S3TLS)
	p.build(t, s3.CAFile)

	t.Run("any uid with a read-only root", func(t *testing.T) {
		samples := filepath.Dir(rig.Sample("redis-7.0.rdb"))
		for _, image := range []string{minimalImage, imageWithServer} {
			start := []string{
				"run", "--rm", "--network=none", "--user=54321:0", "--passwd=false", "--read-only", "--read-only-tmpfs=false", "--cap-drop=all",
				"-e", "AWS_EC2_METADATA_DISABLED=true", "-e", "REDOUBT_PASSPHRASE=correct horse",
				"-v", "/var/lib/redoubt", "-v", samples + ":/samples:ro", image,
			}
			contains(t, run(t, p.command(append(start, "version")...)), versionOfTheImage)
			contains(t, run(t, p.command(append(start, "backup", "--json", "--rdb=/samples/redis-7.0.rdb", "--schedule=CRON_TZ=Asia/Tokyo 0 3 * * *")...)), `"ok": true`)
			equal(t, "the user", run(t, p.command("inspect", "--format={{.Config.User}}", image)), "999:999\n")
		}
	})

	t.Run("a lost volume heals itself", func(t *testing.T) {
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
		contains(t, run(t, r.command("exec", "cache-server", "redis-cli", "-u", "redis://"+r.client.Options().Addr, "ping")), "NOAUTH")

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
	})

	t.Run("a deliberate restore happens once", func(t *testing.T) {
		r := newRelease(t, p, s3, "once")
		r.start("")
		r.do("DEBUG", "POPULATE", 10)
		want := r.digest()
		var good struct{ ID string }
		rig.Must(t, json.Unmarshal([]byte(run(t, r.command("exec", "cache-redoubt", "redoubt", "backup", "--json"))), &good))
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
	})

	for name, server := range map[string]string{
		"aof":  "server: {appendonly: true}",
		"dump": "server: {appendonly: false}\nimageWithServer: " + imageWithServer,
	} {
		t.Run("the journal comes back as "+name, func(t *testing.T) {
			r := newRelease(t, p, s3, name)
			values := server + "\nconfig: {follow: true, ship-every: 1s}"
			r.start(values)
			rig.WaitFor(t, "the first snapshot", func() bool { return r.shipped("sync", 0) })
			r.do("SET", "only", "in the journal")
			want := r.digest()
			rig.WaitFor(t, "the write to reach S3", func() bool {
				out, _ := try(r.command("exec", "cache-redoubt", "redoubt", "restore", "--dry-run", "--json", "--output=/tmp/x.aof", "--from=bucket"))
				return strings.Contains(out, `"replayed"`)
			})
			r.lose()
			r.start(values)
			equal(t, "the data", r.digest(), want)
		})
	}
}

// release is the chart, installed on a node.
type release struct {
	node
	t      *testing.T
	values string
	// bucket holds the data set's objects as files.
	bucket string
	client *redis.Client
}

func newRelease(t *testing.T, p podman, s3 *rig.S3, name string) release {
	const password = `a "pass" \x41 $HOME 'é' #`
	port := rig.FreePort(t)
	r := release{
		node: node{p, filepath.Join(p.dir, name), map[string]map[string]string{
			"redoubt": {"passphrase": "correct horse\n"},
			"redis":   {"password": password + "\n"},
		}},
		t:      t,
		bucket: filepath.Join(s3.Dir, "k8s", name),
		client: redis.NewClient(&redis.Options{Addr: fmt.Sprint("127.0.0.1:", port), Password: password, Protocol: 2, DisableIdentity: true}),
		values: valuesFile(t, fmt.Sprintf(`
image: %s
imagePullPolicy: Never
nativeSidecar: false
passphrase: {secret: redoubt}
redisPassword: {secret: redis}
config: {name: %s, targets: [{name: bucket, url: %q}]}
server:
  image: %s
  port: %d
  config: "bind 127.0.0.1\nenable-debug-command yes\nrepl-diskless-sync-delay 0"
env:
  - {name: REDOUBT_LISTEN, value: "127.0.0.1:%d"}
  - {name: AWS_EC2_METADATA_DISABLED, value: "true"}
  - {name: AWS_ACCESS_KEY_ID, value: %s}
  - {name: AWS_SECRET_ACCESS_KEY, value: %s}`,
			minimalImage, name, s3.URL("k8s"), redisImage, port, rig.FreePort(t), rig.S3AccessKey, rig.S3SecretKey)),
	}
	t.Cleanup(func() {
		_ = r.client.Close()
		if t.Failed() {
			t.Log(r.log("cache-restore"), r.log("cache-server"), r.log("cache-redoubt"))
		}
		run(t, r.command("pod", "rm", "--all", "--force", "--time", "0"))
	})
	return r
}

func (r release) render(values string) objects {
	r.t.Helper()
	return render(r.t, "-f", r.values, "-f", valuesFile(r.t, values))
}

func (r release) start(values string) {
	r.t.Helper()
	r.play(r.t, r.render(values), "cache")
	rig.WaitFor(r.t, "the server and the sidecar", func() bool {
		return r.client.Ping(r.t.Context()).Err() == nil && strings.Contains(r.log("cache-redoubt"), "msg=started")
	})
}

// stop ends the pod gracefully, and keeps its volumes.
func (r release) stop() {
	r.t.Helper()
	run(r.t, r.command("pod", "stop", "--time", "60", "cache"))
	r.kill(r.t, "cache")
}

// lose destroys the pod and its volumes.
func (r release) lose() {
	r.t.Helper()
	r.kill(r.t, "cache")
	rig.Must(r.t, os.RemoveAll(r.claims))
}

func (r release) jobEnds(name, wantCode, wantLog, values string) {
	r.t.Helper()
	code, log := r.job(r.t, r.render(values), name)
	equal(r.t, name+"'s exit code, after "+log, code, wantCode)
	contains(r.t, log, wantLog)
}

func (r release) do(args ...any) any {
	r.t.Helper()
	reply, err := r.client.Do(r.t.Context(), args...).Result()
	rig.Must(r.t, err)
	return reply
}

func (r release) digest() string { return fmt.Sprint(r.do("DEBUG", "DIGEST")) }

// shipped reports whether S3 has a backup from that source with so many keys.
func (r release) shipped(source string, keys int) bool {
	type manifest struct {
		Source string
		Keys   int
	}
	names, _ := filepath.Glob(filepath.Join(r.bucket, "hourly", "*.json"))
	return slices.ContainsFunc(names, func(name string) bool {
		var m manifest
		return json.Unmarshal(rig.ReadFile(r.t, name), &m) == nil && m == manifest{source, keys}
	})
}
