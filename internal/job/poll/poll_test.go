package poll

import (
	"log/slog"
	"path/filepath"
	"testing"
	"time"

	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
	"redoubt/internal/rig"
)

// The last backup before a stop needs the dump's path, and the server can no longer be asked then.
func TestServerThatWasBusyIsAskedAgainForItsDump(t *testing.T) {
	r := rig.StartRedis(t, t.TempDir(), "--lua-time-limit", "10")
	go r.Eval(t.Context(), "while true do end", nil)
	rig.WaitFor(t, "BUSY", func() bool { return conn.IsBusy(r.Ping(t.Context()).Err()) })
	from := source.Options{Address: conn.Address{Network: "tcp", Addr: r.Addr}}
	o := Options{Source: func() (source.Options, error) { return from, nil }, Log: slog.New(slog.DiscardHandler)}

	var w Watch
	now := time.Now()
	if news := w.Poll(t.Context(), o, now); news.Down {
		t.Error("a busy server is said to be down")
	}
	r.Run("SCRIPT", "KILL")
	rig.WaitFor(t, "the dump's path", func() bool {
		now = now.Add(time.Second)
		w.Poll(t.Context(), o, now)
		return filepath.Base(w.KnownDump().Path) == "dump.rdb"
	})
}
