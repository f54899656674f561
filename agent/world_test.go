package agent

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"redoubt/internal/config"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/rig"
)

func TestMain(m *testing.M) {
	rig.IsolateAWS()
	os.Exit(m.Run())
}

const day = 24 * time.Hour

// world is an agent with a clock of its own, a sample dump and directories.
type world struct {
	*Agent
	t     *testing.T
	dir   string
	clock atomic.Int64
}

// newWorld takes YAML in which $DIR is a scratch directory.
func newWorld(t *testing.T, settings string) *world {
	t.Parallel()
	w := &world{t: t, dir: t.TempDir()}
	w.clock.Store(time.Date(2031, 3, 3, 9, 0, 0, 0, time.UTC).Unix())
	w.configure(settings)
	return w
}

func (w *world) configure(settings string) {
	w.t.Helper()
	for key, value := range map[string]string{"store": "$DIR/local", "no-encrypt": "true", "retry-for": "0", "rdb": rig.Sample("redis-7.0.rdb")} {
		if !strings.Contains("\n"+settings, "\n"+key+":") {
			settings += "\n" + key + ": " + value
		}
	}
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags := config.Bind(set)
	rig.Must(w.t, set.Set("config", rig.WriteFile(w.t, w.path("redoubt.yaml"), []byte(strings.ReplaceAll(settings, "$DIR", w.dir)))))
	cfg, err := flags.Load()
	rig.Must(w.t, err)
	w.Agent = New(cfg, Env{Log: slog.New(slog.DiscardHandler), Now: func() time.Time { return time.Unix(w.clock.Load(), 0) }})
}

func (w *world) path(name ...string) string { return filepath.Join(w.dir, filepath.Join(name...)) }

func (w *world) pass(d time.Duration) { w.clock.Add(int64(d.Seconds())) }

// backups makes n backups, each after a pause, and returns the last result.
func (w *world) backups(n int, pause time.Duration) (last *BackupResult) {
	w.t.Helper()
	for range n {
		w.pass(pause)
		var err error
		last, err = w.Backup(w.t.Context(), BackupOptions{})
		rig.Must(w.t, err)
	}
	return last
}

// file is the path of one of a copy's files.
func (w *world) file(place, tier string, id catalog.ID, ending string) string {
	return w.path(place, "redis", tier, "redis-"+string(id)+ending)
}

// holds counts a place's copies from its files, not through the agent.
func (w *world) holds(place string, hourly, daily int) {
	w.t.Helper()
	for tier, want := range map[string]int{"hourly": hourly, "daily": daily} {
		for _, pattern := range []string{"redis-*Z-????.json", "redis-*Z-????.rdb"} {
			if files, _ := filepath.Glob(w.path(place, "redis", tier, pattern)); len(files) != want {
				w.t.Fatalf("%s/%s has %d of %s, want %d", place, tier, len(files), pattern, want)
			}
		}
	}
}

// down makes a directory target fail until the result is called.
func (w *world) down(place string) (up func()) {
	rig.Must(w.t, os.Rename(w.path(place), w.path(place+".away")))
	rig.WriteFile(w.t, w.path(place), nil)
	return func() {
		rig.Must(w.t, os.Remove(w.path(place)))
		rig.Must(w.t, os.Rename(w.path(place+".away"), w.path(place)))
	}
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func mentions[T any](t *testing.T, value T, text string) {
	t.Helper()
	if got := fmt.Sprintf("%+v", value); !strings.Contains(got, text) {
		t.Fatalf("%q is not in: %s", text, got)
	}
}
