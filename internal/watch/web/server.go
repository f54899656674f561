package web

import (
	"context"
	"strconv"
	"time"

	"redoubt/internal/redis/conn"
)

// serverTimeout is well below the ten seconds that Prometheus gives a scrape.
const serverTimeout = 2 * time.Second

// persistenceMetrics lists the fields of INFO that become metrics.
var persistenceMetrics = []struct{ field, name, help string }{
	{"loading", "server_loading", "Whether the server is loading its data."},
	{"rdb_changes_since_last_save", "server_rdb_unsaved_changes", "Changes since the server's last dump."},
	{"rdb_last_save_time", "server_rdb_last_save_timestamp_seconds", "When the server last saved, or else started."},
	{"rdb_bgsave_in_progress", "server_rdb_save_in_progress", "Whether a background save is running."},
	{"rdb_last_bgsave_status", "server_rdb_last_save_ok", "Whether the last background save succeeded."},
	{"rdb_last_bgsave_time_sec", "server_rdb_last_save_duration_seconds", "How long the last background save took."},
	{"aof_enabled", "server_aof_enabled", "Whether the server keeps an AOF."},
	{"aof_last_write_status", "server_aof_last_write_ok", "Whether the last write to the AOF succeeded."},
	{"aof_last_bgrewrite_status", "server_aof_last_rewrite_ok", "Whether the last AOF rewrite succeeded."},
	{"aof_current_size", "server_aof_size_bytes", "The size of the AOF."},
}

// startServerInfo sends INFO in the background, and returns a function that waits
// for the reply. The wait ends at the timeout even if the call does not, because
// reading a secret from a hung disk ignores the context.
func startServerInfo(d Daemon) func() (conn.Info, error) {
	var info conn.Info
	done := make(chan error, 1)
	ctx, cancel := context.WithTimeout(context.Background(), serverTimeout)
	go func() {
		defer cancel()
		var err error
		info, err = d.ServerInfo(ctx)
		done <- err
	}()
	return func() (conn.Info, error) {
		<-ctx.Done() // The call has ended, or the time is up.
		select {
		case err := <-done:
			return info, err
		default:
			return nil, ctx.Err()
		}
	}
}

func (s series) server(info conn.Info, err error) {
	if info == nil && err == nil {
		return // The settings name no server.
	}
	s.flag("server_up", "Whether the server answered INFO in time.", err == nil)
	for _, m := range persistenceMetrics {
		text := info[m.field]
		if text == "ok" || text == "err" {
			s.flag(m.name, m.help, text == "ok")
			continue
		}
		// The server reports -1 for something that has never happened.
		if n, err := strconv.ParseInt(text, 10, 64); err == nil && n >= 0 {
			s.gauge(m.name, m.help, float64(n))
		}
	}
}
