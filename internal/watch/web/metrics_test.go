package web

import (
	"context"
	"fmt"
	"testing"
	"time"

	"redoubt/internal/redis/conn"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/watch/alert"
)

func TestMetricValues(t *testing.T) {
	o := healthy(3)
	o.Drill = workdir.Runs{Last: now, Seconds: 4, Failed: true, Failures: 2}
	o.Places[1].Scrub.Damaged = []string{"a", "b"}
	o.Alerts = []alert.Event{{Kind: alert.Damaged, Place: "s3"}, {Kind: alert.Stale, Place: "bad\xff"}}
	text := get(t, fakeDaemon{overview: o}, "/metrics")
	dataTime := float64(now.Add(-20 * time.Minute).Unix())
	wantAll(t, text,
		fmt.Sprintln(`redoubt_place_data_timestamp_seconds{name="sessions",place="s3"}`, dataTime),
		`redoubt_place_max_age_seconds{name="sessions",place="s3"} 7200`,
		`redoubt_place_size_bytes{name="sessions",place="s3"} 12288`,
		`redoubt_place_damaged_copies{name="sessions",place="s3"} 2`,
		`redoubt_ship_last_duration_seconds{name="sessions",place="s3"} 1.5`,
		`redoubt_task_last_failed{name="sessions",task="drill"} 1`,
		`redoubt_task_failures_total{name="sessions",task="drill"} 2`,
		`redoubt_alert_firing{kind="damaged",name="sessions",place="s3"} 1`,
		`redoubt_build_info{name="sessions",version="1.2.3"} 1`)
	wantNone(t, text, `last_success_timestamp_seconds{name="sessions",task="drill"}`, "redoubt_server_")
}

func TestWhatNeverHappenedHasNoSeries(t *testing.T) {
	o := Overview{Name: "new", Places: []workdir.PlaceState{
		{Status: workdir.PlaceStatus{Place: "local", OK: true, Reachable: true}},
		{Status: workdir.PlaceStatus{Place: "s3", Reachable: true}},
	}}
	text := get(t, fakeDaemon{overview: o}, "/metrics")
	wantAll(t, text, `redoubt_place_ok{name="new",place="local"} 1`, `redoubt_place_ok{name="new",place="s3"} 0`)
	wantNone(t, text, "timestamp", "_last_", "_newest_")
}

func TestServerFigures(t *testing.T) {
	info := conn.Info{
		"rdb_last_bgsave_status":      "err",
		"aof_last_write_status":       "ok",
		"rdb_changes_since_last_save": "7",
		"rdb_last_bgsave_time_sec":    "-1",
	}
	text := get(t, fakeDaemon{healthy(1), func(context.Context) (conn.Info, error) { return info, nil }}, "/metrics")
	wantAll(t, text, `server_up{name="sessions"} 1`, `rdb_last_save_ok{name="sessions"} 0`,
		`aof_last_write_ok{name="sessions"} 1`, `rdb_unsaved_changes{name="sessions"} 7`)
	wantNone(t, text, "rdb_last_save_duration", "aof_size")
}

func TestDeadServerCostsOnlyItsFigures(t *testing.T) {
	for name, info := range map[string]func(context.Context) (conn.Info, error){
		"refusing": func(context.Context) (conn.Info, error) { return nil, conn.ErrUnreachable },
		"hung": func(context.Context) (conn.Info, error) {
			<-t.Context().Done()
			return nil, nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			text := get(t, fakeDaemon{healthy(1), info}, "/metrics")
			wantAll(t, text, `redoubt_server_up{name="sessions"} 0`, "redoubt_place_ok")
			wantNone(t, text, "redoubt_server_rdb")
		})
	}
}
