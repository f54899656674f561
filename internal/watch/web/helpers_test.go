package web

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"redoubt/internal/redis/conn"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/rig"
	"redoubt/internal/watch/alert"
)

var now = time.Date(2026, 12, 21, 9, 20, 0, 0, time.UTC)

type fakeDaemon struct {
	overview Overview
	info     func(context.Context) (conn.Info, error)
}

func (d fakeDaemon) Overview(context.Context) Overview { return d.overview }

func (d fakeDaemon) ServerInfo(ctx context.Context) (conn.Info, error) {
	if d.info == nil {
		return nil, nil
	}
	return d.info(ctx)
}

func backupAt(at time.Time) repo.Listed {
	return repo.Listed{
		ID: catalog.ID(at.Format(catalog.StampLayout) + "-3f9a"), Time: at, DataTime: at,
		Keys: new(int64(1200)), StoredSize: 4096, Places: []string{"local", "s3"},
	}
}

// healthy returns an overview with the given number of hourly backups in two places.
func healthy(backups int) Overview {
	last := now.Truncate(time.Hour)
	ran := workdir.Runs{Last: last, LastSuccess: last, Seconds: 1.5}
	o := Overview{
		Name: "sessions", Version: "1.2.3", Now: now, NextBackup: last.Add(time.Hour),
		Backup: ran, Scrub: ran, Drill: ran,
	}
	for i := range backups {
		o.Backups = append(o.Backups, backupAt(last.Add(time.Duration(i+1-backups)*time.Hour)))
	}
	for _, name := range []string{"local", "s3"} {
		o.Places = append(o.Places, workdir.PlaceState{Ship: ran, Status: workdir.PlaceStatus{
			Place: name, OK: true, Reachable: true, Newest: backupAt(last).ID, DataTime: last, MaxAgeSeconds: 7200,
			Keys: new(int64(1200)), StoredSize: 4096, Backups: backups, Bytes: 4096 * int64(backups),
		}})
	}
	return o
}

func request(d Daemon, method, path string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	Handler(d).ServeHTTP(w, httptest.NewRequest(method, path, nil))
	return w
}

func get(t *testing.T, d Daemon, path string) string {
	t.Helper()
	w := request(d, http.MethodGet, path)
	if w.Code != http.StatusOK {
		t.Fatalf("GET %s: %d %s", path, w.Code, w.Body)
	}
	return w.Body.String()
}

// fullScrape returns a scrape that has every metric. The server metrics come from a real server.
func fullScrape(t *testing.T) string {
	t.Helper()
	redis := rig.StartRedis(t, t.TempDir(), "--appendonly", "yes")
	server := conn.Connect(conn.Address{Network: "tcp", Addr: redis.Addr})
	defer server.Close()
	redis.Run("BGSAVE")
	rig.WaitFor(t, "the save", func() bool {
		info, err := server.ReadInfo(t.Context())
		return err == nil && info.Int("rdb_last_bgsave_time_sec") >= 0
	})
	o := healthy(3)
	o.Alerts = []alert.Event{{Kind: alert.Shrunk}}
	o.JournalLag = map[string]time.Duration{"local": 0}
	o.Windows = []history.Window{{From: now.Add(-time.Hour), To: now}}
	return get(t, fakeDaemon{o, server.ReadInfo}, "/metrics")
}

func wantAll(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("missing: %s", part)
		}
	}
}

func wantNone(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("unwanted: %s", part)
		}
	}
}
