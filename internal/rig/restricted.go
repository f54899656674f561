package rig

import (
	"fmt"
	"os"
	"os/exec"
	"testing"
)

// StartUnprivilegedRedis starts a server that is bound by the modes of files, even under root.
func StartUnprivilegedRedis(t testing.TB, dir string, args ...string) *Redis {
	t.Helper()
	r := newRedis(t, dir, args)
	if os.Geteuid() == 0 {
		r.launcher = []string{Need(t, "setpriv"), "--bounding-set=-dac_override", "--inh-caps=-dac_override"}
	}
	r.start(t)
	return r
}

// LimitFileSize makes every later save of the server fail at that many bytes. Its log must
// stay below that.
func LimitFileSize(t testing.TB, r *Redis, bytes int) {
	t.Helper()
	limit := exec.Command(Need(t, "prlimit"), "--pid", r.Field("process_id"), fmt.Sprint("--fsize=", bytes))
	if out, err := limit.CombinedOutput(); err != nil {
		t.Fatalf("prlimit: %v: %s", err, out)
	}
}
