package source

import (
	"log/slog"
	"os"
	"strconv"
	"testing"
	"time"

	"redoubt/internal/diagnosis"
	"redoubt/internal/disk"
	"redoubt/internal/redis/conn"
	"redoubt/internal/rig"
)

// A server whose directory was removed reports an empty name for the directory.
func TestServerWithoutADirectory(t *testing.T) {
	r := rig.StartRedis(t, t.TempDir(), "--save", "3600 1")
	rig.Must(t, os.Remove(r.Dir))
	t.Chdir(t.TempDir())
	rig.WriteFile(t, "dump.rdb", rig.ReadFile(t, rig.Sample("redis-7.0.rdb")))
	o := Options{
		Address: conn.Address{Network: "tcp", Addr: r.Addr},
		Method:  File,
		Timeout: time.Minute,
		Now:     time.Now,
		Log:     slog.New(slog.DiscardHandler),
		Scratch: func() (Scratch, error) {
			f, err := disk.Scratch(t.TempDir())
			return Scratch{f, f}, err
		},
	}
	if snap, err := Take(t.Context(), o); err == nil {
		t.Errorf("%s in our own directory passed for the server's dump", snap.Path)
	}
	o.Method = Auto
	snap, err := Take(t.Context(), o)
	rig.Must(t, err)
	rig.Must(t, snap.Close())
	r.Run("SET", "still", "writable")
}

func TestWarningOfTooLittleMemoryToFork(t *testing.T) {
	s := conn.Connect(conn.Address{Network: "tcp", Addr: rig.StartRedis(t, t.TempDir()).Addr})
	defer s.Close()
	var info conn.Info
	rig.WaitFor(t, "the server to measure its memory", func() bool {
		info, _ = s.ReadInfo(t.Context())
		return info.Int("used_memory_rss") > 0
	})
	warningsByTotalMemory := map[int64]int{
		info.Int("total_system_memory"):     0,
		0:                                   0,
		info.Int("used_memory_rss") * 3 / 2: 1,
	}
	for total, want := range warningsByTotalMemory {
		var checks diagnosis.List
		info["total_system_memory"] = strconv.FormatInt(total, 10)
		diagnoseMemory(info, &checks)
		if len(checks) != want || checks.Failures() > 0 {
			t.Errorf("on a machine with %d bytes: %v", total, checks)
		}
	}
}
