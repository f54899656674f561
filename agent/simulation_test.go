package agent

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/rig"
	"redoubt/internal/watch/alert"
)

// dump writes a dump of n keys, as if the server had saved just now.
func (w *world) dump(keys int) {
	data := []byte("REDIS0009")
	for i := range keys {
		data = fmt.Appendf(data, "\x00\x03%03d\x01v", i)
	}
	path := rig.WriteFile(w.t, w.path("dump.rdb"), append(data, "\xff\x00\x00\x00\x00\x00\x00\x00\x00"...))
	rig.Must(w.t, os.Chtimes(path, w.now(), w.now()))
}

func (w *world) daemon() *Daemon {
	d, err := NewDaemon(New(w.cfg, w.env))
	rig.Must(w.t, err)
	d.start(w.t.Context(), w.t.Context())
	d.jobs.Wait()
	return d
}

// settle does all that is due: a backup, a catch-up, a scrub and a drill.
func (w *world) settle(d *Daemon) {
	for range 4 {
		d.tick(w.t.Context(), w.t.Context())
		d.jobs.Wait()
	}
}

func TestNinetyDays(t *testing.T) {
	rig.RedisBinary(t)
	inbox := rig.StartInbox(t)
	w := newWorld(t, `
rdb: $DIR/dump.rdb
schedule: 0 0,12 * * *
scrub-schedule: 0 6 */5 * *
keep-daily: 20d
remind-every: 30h
alert-webhook: `+inbox.URL+`
targets:
  - {name: a, url: "file://$DIR/a"}
  - {name: b, url: "file://$DIR/b"}`)
	w.pass(-9 * time.Hour)
	start := w.now()
	when := func(at time.Time) string {
		hours := int(at.Sub(start).Hours())
		return fmt.Sprintf("%d+%dh", hours/24, hours%24)
	}

	keys, saving, d := 100, true, w.daemon()
	var mendB func()
	events := map[string]func(){
		"10+1h": func() { mendB = w.down("b") },
		"12+3h": func() { mendB() },
		"20+1h": func() { d = nil },
		"21+5h": func() { d = w.daemon() },
		"25+7h": func() { d = w.daemon() },
		"30+0h": func() { saving = false; rig.Must(t, os.Remove(w.path("dump.rdb"))) },
		"30+3h": func() { saving = true },
		"31+1h": func() { d = w.daemon() },
		"40+1h": func() { saving = false },
		"42+1h": func() { saving = true },
		"50+1h": func() { keys = 10 },
		"51+1h": func() { keys = 90 },
		"58+1h": func() {
			dailies, _ := filepath.Glob(w.file("a", "daily", "*", ".rdb"))
			rig.Must(t, os.WriteFile(dailies[10], make([]byte, len(rig.ReadFile(t, dailies[10]))), 0o600))
		},
		"75+1h":  func() { w.pass(365 * day) },
		"440+3h": func() { w.pass(-365 * day) },
	}
	made := map[catalog.ID]bool{}
	for range 90 * 24 {
		if event := events[when(w.now())]; event != nil {
			event()
		}
		if saving {
			w.dump(keys)
		}
		if d != nil {
			w.settle(d)
			for _, b := range d.Overview(t.Context()).Backups {
				made[b.ID] = true
			}
		}
		w.pass(time.Hour)
	}

	var want, got []string
	for n := range 90 {
		want = append(want, fmt.Sprintf("%d+0h", n), fmt.Sprintf("%d+12h", n))
	}
	want = slices.DeleteFunc(want, func(at string) bool { return slices.Contains([]string{"20+12h", "21+0h", "30+0h"}, at) })
	want = append(want, "21+5h", "30+3h", "440+1h", "75+3h")
	for id := range made {
		got = append(got, when(id.Time()))
	}
	same(t, "backups", got, want)

	got = nil
	for _, letter := range inbox.Letters() {
		var e alert.Event
		rig.Must(t, json.Unmarshal([]byte(letter.Body), &e))
		got = append(got, strings.TrimSpace(fmt.Sprint(when(e.Time), " ", e.State, " ", e.Kind, " ", e.Place)))
	}
	same(t, "alerts", got, []string{
		"10+12h firing ship-failed b", "11+18h firing ship-failed b", "12+3h resolved ship-failed b",
		"30+0h firing backup-failed", "30+3h resolved backup-failed",
		"41+12h firing stale", "42+12h resolved stale",
		"50+12h firing shrunk", "51+12h resolved shrunk",
		"59+6h firing damaged a", "59+6h resolved damaged a",
		"440+1h firing prune-failed local", "440+1h firing prune-failed a", "440+1h firing prune-failed b",
		"75+3h resolved prune-failed local", "75+3h resolved prune-failed a", "75+3h resolved prune-failed b",
	})

	// Two days of hourlies and twenty dailies, and in each tier the one from the future.
	for _, place := range []string{"local", "a", "b"} {
		w.holds(place, 6, 21)
	}
	_, err := w.Verify(t.Context(), "", false)
	rig.Must(t, err)
	if drill := d.Overview(t.Context()).Drill; drill.Failures > 0 || when(drill.LastSuccess) != "83+0h" {
		t.Errorf("drills: %+v", drill)
	}
}

func same(t *testing.T, what string, got, want []string) {
	t.Helper()
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		t.Errorf("%s:\n got %q\nwant %q", what, got, want)
	}
}
