package web

import (
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/rig"
	"redoubt/internal/watch/alert"
)

func page(t *testing.T, o Overview) string {
	t.Helper()
	return get(t, fakeDaemon{overview: o}, "/")
}

func TestVerdict(t *testing.T) {
	type overview = *Overview
	empty := workdir.PlaceStatus{Place: "local", OK: true, Reachable: true}
	for name, c := range map[string]struct {
		change       func(overview)
		want, reason string
	}{
		"healthy":           {func(overview) {}, "Protected", "from 20 min ago"},
		"empty local store": {func(o overview) { o.Places[0].Status = empty }, "Protected", "are in s3."},
		"no target":         {func(o overview) { o.Places = o.Places[:1] }, "Needs attention", "no target"},
		"one stale":         {func(o overview) { o.Places[1].Status.OK = false }, "Needs attention", "s3: stale"},
		"one unreachable":   {func(o overview) { o.Places[1].Status.Reachable = false }, "Needs attention", "s3: not reached"},
		"failed backup":     {func(o overview) { o.Backup.Failed = true }, "Needs attention", "last backup failed"},
		"failed scrub":      {func(o overview) { o.Scrub.Failed = true }, "Needs attention", "last scrub failed"},
		"other alert":       {func(o overview) { o.Alerts = []alert.Event{{Kind: alert.PruneFailed}} }, "Needs attention", "1 open alert"},
		"shrunk":            {func(o overview) { o.Alerts = []alert.Event{{Kind: alert.Shrunk}} }, "At risk", "collapsed"},
		"nothing fresh": {func(o overview) {
			o.Places[0].Status = empty
			o.Places[1].Status.OK = false
		}, "At risk", "holds fresh data"},
		"no backups": {func(o overview) {
			o.Backups = nil
			o.Places = []workdir.PlaceState{{Status: empty}}
		}, "Not protected", "No backup has been listed"},
	} {
		t.Run(name, func(t *testing.T) {
			o := healthy(3)
			c.change(&o)
			wantAll(t, page(t, o), "<h1>"+c.want+"</h1>", c.reason)
		})
	}
}

func TestPolicyAllowsTheStyleThatIsSent(t *testing.T) {
	w := request(fakeDaemon{overview: healthy(3)}, http.MethodGet, "/")
	sent := regexp.MustCompile(`(?s)<style>(.*)</style>`).FindSubmatch(w.Body.Bytes())[1]
	sum := sha256.Sum256(sent)
	hash := base64.StdEncoding.EncodeToString(sum[:])
	wantAll(t, w.Header().Get("Content-Security-Policy"), "default-src 'none'", "'sha256-"+hash+"'")
	wantNone(t, w.Body.String(), "<script", "style=", "src=", "url(", "://", "ZgotmplZ")
}

func TestForeignTextIsEscaped(t *testing.T) {
	const text = `"><img alt='x'>`
	o := healthy(1)
	o.ConfigFile = text
	o.Places[1].Status.Place = text
	o.Places[1].Status.Problem = text
	o.Alerts = []alert.Event{{Kind: text, Place: text, Message: text}}
	o.Backups[0].Problem = text
	o.Backups[0].Pin = &catalog.Pin{Reason: text}
	o.Backups[0].Places = []string{text}
	html := page(t, o)
	wantAll(t, html, "Pinned: &#34;&gt;&lt;img")
	wantNone(t, html, "<img")
}

func TestOddBackups(t *testing.T) {
	o := healthy(3)
	o.Backups[0].Keys = nil
	o.Backups[1].Keys = new(int64(0))
	o.Backups[2].Keys = new(int64(-5))
	o.Backups = append(o.Backups, backupAt(now.AddDate(5, 0, 0)))
	html := page(t, o)
	wantAll(t, html, "Keys: unknown", "Dated in the future", "check the clocks", "Scale: 0 to 0")
	wantNone(t, html, `height="-`, "NaN")
}

func TestRestoreCommandSurvivesAShell(t *testing.T) {
	o := healthy(2)
	o.ConfigFile = "/etc/it's $HOME/a b.yaml"
	out, err := exec.Command("sh", "-c", `printf '%s|' `+newBackupList(o).Open[0].Command).Output()
	rig.Must(t, err)
	want := "redoubt|restore|20261221T090000Z-3f9a|--name|sessions|--config|" + o.ConfigFile + "|--dir|DIR|"
	if string(out) != want {
		t.Errorf("got %s, want %s", out, want)
	}
}

func TestLongHistoryIsCappedButKeepsPins(t *testing.T) {
	o := healthy(5000)
	o.Backups[0].Pinned = true
	html := page(t, o)
	if rows := strings.Count(html, "redoubt restore"); rows != maxRows+1 || len(html) > 300<<10 {
		t.Errorf("%d rows in %d bytes", rows, len(html))
	}
	wantAll(t, html, "restore "+string(o.Backups[0].ID), "4,599 older backups")
}

func TestTimeline(t *testing.T) {
	o := healthy(6)
	o.Backups[1].Places = []string{"local"}
	o.Backups[2].Pinned = true
	o.Places[1].Scrub.Damaged = []string{string(o.Backups[3].ID) + "/hourly"}
	o.Backups = append([]repo.Listed{backupAt(now.Add(-60 * day)), backupAt(now.Add(-58 * day))}, o.Backups...)
	o.Backups = append(o.Backups, backupAt(now.Add(time.Hour)))
	var got []string
	for _, s := range timeline(chartWindowsAt(now), o.Backups, o.Places[1]) {
		var line []byte
		for _, b := range s.Bars {
			line = append(line, b.Class[0])
		}
		got = append(got, string(line))
	}
	// Each letter is the first of a bar's class: none, held, pinned or damaged.
	days := "nh" + strings.Repeat("n", 57) + "d"
	hours := strings.Repeat("n", 42) + "hnpdhh"
	if got[0] != days || got[1] != hours {
		t.Errorf("got %v, want %s %s", got, days, hours)
	}
}

func TestJournalWindows(t *testing.T) {
	o := healthy(3)
	wantNone(t, page(t, o), "<h2>Journal")
	at := time.Date(2026, 12, 21, 8, 30, 5, 0, time.UTC)
	flushes := []segment.Flush{{Time: at, Command: "FLUSHDB", DB: 4}}
	o.Windows = []history.Window{{From: at.Add(-time.Hour), To: at.Add(time.Minute), Flushes: flushes}}
	wantAll(t, page(t, o), "2026-12-21 07:30:05", "restore --at 2026-12-21T08:31:05Z",
		"FLUSHDB of database 4", "--before-flush --at 2026-12-21T08:30:05Z")
}

// --before-flush --at names a second, and takes the last flush in it.
func TestEachFlushGetsACommandThatStopsBeforeIt(t *testing.T) {
	o := healthy(1)
	at := time.Date(2026, 12, 21, 8, 30, 5, 0, time.UTC)
	o.Windows = []history.Window{{Flushes: []segment.Flush{{Time: at}, {Time: at.Add(900 * time.Millisecond)}}}}
	rows := newJournalWindows(o)[0].Flushes
	wantAll(t, rows[0].Restore, "restore --before-flush --at 2026-12-21T08:30:05Z")
	wantAll(t, rows[1].Restore, "restore --at 2026-12-21T08:30:04Z")
}

func TestJournalSaysWhatItLacks(t *testing.T) {
	o := healthy(1)
	o.Windows = []history.Window{{Flushes: make([]segment.Flush, maxFlushRows)}}
	wantNone(t, page(t, o), "Gap", "Not shown")
	o.Windows = append(o.Windows, history.Window{Flushes: make([]segment.Flush, maxFlushRows+2)})
	wantAll(t, page(t, o), "Gap", "Not shown: 2 earlier flushes")
}
