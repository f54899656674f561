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
	"redoubt/internal/rig/s3rig"
)

// release is the chart, installed on a node.
type release struct {
	node
	t      *testing.T
	values string
	// bucket holds the data set's objects as files.
	bucket string
	client *redis.Client
}

func newRelease(t *testing.T, p podman, s3 *s3rig.S3, name string) release {
	const password = `a "pass" \x41 $HOME 'é' #`
	port := rig.FreePort(t)
	r := release{
		node: node{podman: p, claims: filepath.Join(p.dir, name), secrets: map[string]map[string]string{
			"redoubt": {"passphrase": "correct horse\n"},
			"redis":   {"password": password + "\n"},
		}},
		t:      t,
		bucket: filepath.Join(s3.Dir, "k8s", name),
		client: redis.NewClient(&redis.Options{
			Addr:            fmt.Sprint("127.0.0.1:", port),
			Password:        password,
			Protocol:        2,
			DisableIdentity: true,
		}),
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

// jobEnds runs a CronJob of the release, and checks its exit code and its log.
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
		err := json.Unmarshal(rig.ReadFile(r.t, name), &m)
		return err == nil && m == manifest{source, keys}
	})
}
