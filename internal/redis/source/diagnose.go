package source

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"redoubt/internal/diagnosis"
	"redoubt/internal/human"
	"redoubt/internal/redis/conn"
)

const (
	fixLogin = "docs/configuration.md has the address forms and the smallest ACL"
	fixDump  = "run Redoubt as the server's user, and give --data-dir if the path differs here"
)

// Diagnose tries all that a snapshot needs, short of asking for a save.
func Diagnose(ctx context.Context, o Options) (checks diagnosis.List) {
	if o.Offline {
		checks.Try("dump", readable(o.RDB), o.RDB+" is readable", fixDump)
		return checks
	}
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	s, err := conn.DialReplica(ctx, o.Address)
	if err != nil {
		checks.Fail("sentinel", err.Error(), fixLogin)
		return checks
	}
	defer s.Close()
	info, err := s.Ready(ctx)
	flavor, version := info.Release()
	if !checks.Try("redis", err, fmt.Sprintf("%s %s answers at %s", flavor, version, s.Address), fixLogin) {
		return checks
	}
	if micros := info.Int("server_time_usec"); micros > 0 {
		if skew := time.UnixMicro(micros).Sub(o.Now()).Abs(); skew > 5*time.Second {
			checks.Warn("clock", fmt.Sprintf("the server's clock is %v from ours", skew.Round(time.Second)), "run NTP on both")
		} else {
			checks.OK("clock", "the server's clock agrees with ours")
		}
	}
	diagnoseSource(ctx, s, o, info, &checks)
	diagnosePersistence(ctx, s, o, info, &checks)
	if o.Method != File && o.Method != AOF {
		diagnoseMemory(info, &checks)
	}
	return checks
}

// diagnoseMemory never says that a fork is safe, and no backup waits on it: INFO
// gives the machine's memory, but neither what is free nor a container's limit.
func diagnoseMemory(info conn.Info, checks *diagnosis.List) {
	size := func(field string) string { return human.Size(info.Int(field)) }
	if total := info.Int("total_system_memory"); total > 0 && info.Int("used_memory_rss") > total/2 {
		checks.Warn("server memory", fmt.Sprintf("the server takes %s of its machine's %s, and under heavy writes the fork for a snapshot can take as much again (the last took %s)",
			size("used_memory_rss"), size("total_system_memory"), size("rdb_last_cow_size")), "back up when writes are few, or add memory")
	}
}

func readable(path string) error {
	snap, err := openDump(path, File)
	if err != nil {
		return err
	}
	return snap.Close()
}

func diagnoseSource(ctx context.Context, s *conn.Server, o Options, info conn.Info, checks *diagnosis.List) {
	at, err := locate(ctx, s, o)
	path := at.path()
	if o.Method == AOF {
		if path = aofPath(at.dir, describe(ctx, s, info).FileNames); err == nil {
			_, err = os.Stat(path)
		}
		checks.Try("aof", err, path+" is within reach", fixDump)
		if info["aof_enabled"] != "1" {
			checks.Fail("aof", "the server has AOF off", "run `redoubt enable-aof`, or use source auto")
		}
		return
	}
	if err == nil {
		if err = readable(path); errors.Is(err, fs.ErrNotExist) && o.Method != File {
			err = nil
		}
	}
	if err == nil && o.Method == Auto {
		err = s.MayRun(ctx, "BGSAVE", "not-an-option")
	}
	if o.Method == Sync || o.Method == Auto && err != nil {
		if o.Method == Auto {
			checks.OK("dump", "snapshots will come over the network, since "+err.Error())
		}
		allowed := "PSYNC and REPLCONF are allowed"
		if info.Before7() {
			allowed = "REPLCONF is allowed; before Redis 7.0 only a backup shows whether PSYNC is"
		}
		checks.Try("acl", s.MaySync(ctx, info), allowed, fixLogin)
		if diskless, _ := s.Setting(ctx, "repl-diskless-sync"); diskless == "no" {
			checks.Warn("server disk", "each snapshot is saved to the server's disk first, and if that fails it may refuse writes", "set `repl-diskless-sync yes`")
		}
	} else if checks.Try("dump", err, path+" is within reach", fixDump) && o.Method != File {
		checks.Try("acl", s.MayRun(ctx, "BGSAVE", "not-an-option"), "BGSAVE is allowed", fixLogin)
		checks.Try("server disk", checkRoom(at.dir, SaveSize(path, info)), "there is room for a save", "free some space")
	}
}

func diagnosePersistence(ctx context.Context, s *conn.Server, o Options, info conn.Info, checks *diagnosis.List) {
	const topic = "persistence"
	if info.CutOff() {
		checks.Fail("replica", "it has lost its primary, so its data is stale", "mend the link, or back up the primary")
	}
	if info["rdb_last_bgsave_status"] == "err" || info["aof_last_write_status"] == "err" {
		checks.Fail(topic, "the server's last save or AOF write failed", "its log says why; look at its disk and memory")
	}
	save, err := s.Setting(ctx, "save")
	switch {
	case err != nil:
		checks.Warn(topic, "its settings are hidden: "+err.Error(), "allow CONFIG GET, so that restores know its file names")
	case save == "" && o.Method == File:
		checks.Warn(topic, "it has no save points, so its dump will go stale", "use source auto")
	case save == "" && info["aof_enabled"] != "1":
		checks.Warn(topic, "it has neither save points nor AOF: a restart loses the latest writes, and then its replicas lose them too", "set save points, or switch AOF on")
	}
	if sum, _ := s.Setting(ctx, "rdbchecksum"); sum == "no" {
		checks.Warn(topic, "its dumps have no checksum, so some damage cannot be seen", "set `rdbchecksum yes`")
	}
}
