package agent

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/job/follow"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/rig"
)

// journaled plays a server and its follower, on the world's clock.
type journaled struct {
	*world
	offset int64
	writes int
}

const replID = "0123456789012345678901234567890123456789"

// write seals a segment that appends the write's number to a list.
func (h *journaled) write() {
	h.writes++
	command := aof.Command("RPUSH", "log", fmt.Sprint(h.writes))
	plain, err := os.Open(rig.WriteFile(h.t, h.path("working.aof"), slices.Concat(
		aof.Annotation(aof.NoteOffset, h.offset), aof.Annotation("LINE", "20310303T090000Z-0000"), aof.Annotation("REPLID", replID),
		aof.Annotation(aof.NoteTime, h.now().Unix()), command)))
	rig.Must(h.t, err)
	defer plain.Close()
	h.offset += int64(len(command))
	payload, _, err := follow.Encoder{Work: h.work, Packer: h.packer}.Encode(plain, 0)
	rig.Must(h.t, err)
	defer payload.Close()
	local := h.openLocal()
	defer local.Close()
	_, err = local.Upload(h.t.Context(), local.Local(), catalog.Journal, payload)
	rig.Must(h.t, err)
}

func (h *journaled) snapshot() catalog.ID {
	text := func(s string) string { return string(rune(len(s))) + s }
	data := "REDIS0009\xfa" + text("repl-id") + text(replID) + "\xfa" + text("repl-offset") + text(fmt.Sprint(h.offset))
	path := rig.WriteFile(h.t, h.path("dump.rdb"), []byte(data+"\xff"+strings.Repeat("\x00", 8)))
	rig.Must(h.t, os.Chtimes(path, h.now(), h.now()))
	return h.backups(1, 0).ID
}

func TestRetentionKeepsSnapshotsAndSegmentsTogether(t *testing.T) {
	rig.Slow(t)
	h := &journaled{offset: 100, world: newWorld(t, `
rdb: $DIR/dump.rdb
keep-hourly: 0
keep-daily: 0
keep-min: 1
keep-journal: 25h
targets:
  - {name: a, url: "file://$DIR/a"}
  - {name: none, url: "file://$DIR/none", journal: false}`)}
	var bases []catalog.ID
	for hour := range 61 {
		if hour%10 == 0 {
			bases = append(bases, h.snapshot())
		}
		h.pass(time.Minute)
		h.write()
		h.pass(59 * time.Minute)
	}
	// At hour 60 the window reaches back to 35, which takes the snapshot of hour 30.
	for _, place := range []string{"local", "a"} {
		segments, _ := filepath.Glob(h.path(place, "redis/journal/*.json"))
		if want := map[string]int{"local": 31, "a": 30}[place]; len(segments) != want || exists(h.file(place, "hourly", bases[2], ".json")) {
			t.Errorf("%s has %d segments, want %d", place, len(segments), want)
		}
		r, err := h.Restore(t.Context(), RestoreOptions{From: place, At: bases[3].Time().Add(5 * time.Hour), Output: h.path(place + ".aof")})
		rig.Must(t, err)
		if r.ID != bases[3] || r.Replayed != 5 {
			t.Errorf("%s: %+v", place, r)
		}
	}
	if exists(h.path("none/redis/journal")) {
		t.Error("a target with journal: false got it")
	}

	// A hole is never passed over in silence.
	h.write()
	segments, _ := filepath.Glob(h.path("local/redis/journal/*.json"))
	rig.Must(t, os.Remove(segments[len(segments)-2]))
	r, err := h.Restore(t.Context(), RestoreOptions{From: "local", Output: h.path("hole.aof")})
	rig.Must(t, err)
	mentions(t, r.Warnings, "the journal has a gap")
	h.configure("keep-journal: 25h")
	found, _ := h.Verify(t.Context(), "", false)
	mentions(t, found.Findings, "has a hole")
	_, err = h.Drill(t.Context(), "", "")
	mentions(t, err, "the journal has a gap")
}

func TestIdleServerKeepsTheSnapshotThatStartsTheWindow(t *testing.T) {
	h := &journaled{offset: 100, world: newWorld(t, "rdb: $DIR/dump.rdb\nkeep-hourly: 150m\nkeep-daily: 0\nkeep-min: 1\nkeep-journal: 150m")}
	h.cfg.Follow = true
	h.snapshot()
	h.write()
	// The journal's one write soon lies before the window, and is pruned.
	for range 8 {
		h.pass(time.Hour)
		h.snapshot()
	}
	_, err := h.Restore(t.Context(), RestoreOptions{At: h.now().Add(-140 * time.Minute), Output: h.path("out.rdb")})
	rig.Must(t, err)
}
