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
	fixSave  = "let the server write in its directory, and free some space there"
	fixDump  = "run Redoubt as the server's user, and give --data-dir if the path differs here"
)

// Diagnose tries everything that a snapshot needs, but does not ask for a save.
func Diagnose(ctx context.Context, o Options) (checks diagnosis.List) {
	if o.Offline {
		err := checkReadable(o.RDB)
		checks.Try("dump", err, o.RDB+" is readable", fixDump)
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
	if err != nil {
		checks.Fail("redis", err.Error(), fixLogin)
		return checks
	}
	flavor, version := info.Release()
	checks.OK("redis", fmt.Sprintf("%s %s answers at %s", flavor, version, s.Address))

	diagnoseClock(o, info, &checks)
	if o.Method == AOF {
		diagnoseAOF(ctx, s, o, info, &checks)
	} else {
		diagnoseDump(ctx, s, o, info, &checks)
	}
	diagnosePersistence(ctx, s, o, info, &checks)
	serverForks := o.Method != File && o.Method != AOF
	if serverForks {
		diagnoseMemory(info, &checks)
	}
	return checks
}

func diagnoseClock(o Options, info conn.Info, checks *diagnosis.List) {
	const maxSkew = 5 * time.Second
	micros := info.Int("server_time_usec")
	if micros <= 0 {
		return
	}
	skew := time.UnixMicro(micros).Sub(o.Now()).Abs()
	if skew > maxSkew {
		checks.Warn("clock", fmt.Sprintf("the server's clock is %v from ours", skew.Round(time.Second)), "run NTP on both")
		return
	}
	checks.OK("clock", "the server's clock agrees with ours")
}

func diagnoseAOF(ctx context.Context, s *conn.Server, o Options, info conn.Info, checks *diagnosis.List) {
	at, err := locate(ctx, s, o)
	server := describe(ctx, s, info)
	path := aofPath(at.dir, server.FileNames)
	if err == nil {
		_, err = os.Stat(path)
	}
	foreign := aofOutsideServerDir(s.Address, info, at.dir, path)
	if err == nil && foreign != "" {
		err = foreignError(path, foreign)
	}
	checks.Try("aof", err, path+" is within reach", fixDump)
	if info["aof_enabled"] != "1" {
		checks.Fail("aof", "the server has AOF off", "run `redoubt enable-aof`, or use source auto")
	}
}

// diagnoseDump checks the way in which the chosen method would get a dump.
func diagnoseDump(ctx context.Context, s *conn.Server, o Options, info conn.Info, checks *diagnosis.List) {
	at, err := locate(ctx, s, o)
	path := at.dumpPath()
	if err == nil {
		err = checkReadable(path)
		if errors.Is(err, fs.ErrNotExist) && o.Method != File {
			err = nil // The first save will create the dump.
		}
	}
	foreign := dumpOutsideServerDir(s.Address, info, path)
	if err == nil && foreign != "" {
		err = foreignError(path, foreign)
	}
	if err == nil && o.Method == Auto {
		err = mayBGSave(ctx, s)
	}
	if err == nil && o.Method == Auto {
		err = at.checkSave(ctx, s, info)
	}

	fallsBackToSync := o.Method == Auto && err != nil
	if fallsBackToSync {
		diagnoseFallback(o, err, checks)
	}
	if fallsBackToSync || o.Method == Sync {
		diagnoseSync(ctx, s, o, info, checks)
		return
	}
	checks.Try("dump", err, path+" is within reach", fixDump)
	if err == nil && o.Method != File {
		diagnoseBGSave(ctx, s, at, info, checks)
	}
}

// diagnoseFallback says why source auto will not use BGSAVE.
func diagnoseFallback(o Options, cause error, checks *diagnosis.List) {
	detail := "snapshots will come over the network, since " + cause.Error()
	switch {
	case errors.Is(cause, errCannotSave):
		checks.Fail("server disk", detail, fixSave)
	case o.DataDir != "" && errors.Is(cause, errForeign):
		checks.Warn("dump", detail, fixDump)
	default:
		checks.OK("dump", detail)
	}
}

func checkReadable(path string) error {
	snap, err := openDump(path, File)
	if err != nil {
		return err
	}
	return snap.Close()
}

func mayBGSave(ctx context.Context, s *conn.Server) error {
	return s.MayRun(ctx, "BGSAVE", "not-an-option")
}

func diagnoseBGSave(ctx context.Context, s *conn.Server, at location, info conn.Info, checks *diagnosis.List) {
	err := mayBGSave(ctx, s)
	checks.Try("acl", err, "BGSAVE is allowed", fixLogin)
	err = at.checkSave(ctx, s, info)
	checks.Try("server disk", err, "there is room for a save", fixSave)
}

func diagnoseSync(ctx context.Context, s *conn.Server, o Options, info conn.Info, checks *diagnosis.List) {
	allowed := "PSYNC and REPLCONF are allowed"
	if info.Before7() {
		allowed = "REPLCONF is allowed; before Redis 7.0 only a backup shows whether PSYNC is"
	}
	err := s.MaySync(ctx, info)
	checks.Try("acl", err, allowed, fixLogin)
	if diskless, _ := s.Setting(ctx, "repl-diskless-sync"); diskless != "no" {
		return
	}
	const fix = "set `repl-diskless-sync yes`"
	if err := CheckSync(ctx, s, o); errors.Is(err, errCannotSave) {
		checks.Fail("server disk", err.Error(), fix)
		return
	}
	checks.Warn("server disk", "each snapshot is saved to the server's disk first, and if that fails it may refuse writes", fix)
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
		checks.Warn(topic,
			"it has neither save points nor AOF: a restart loses the latest writes, and then its replicas lose them too",
			"set save points, or switch AOF on")
	}
	if sum, _ := s.Setting(ctx, "rdbchecksum"); sum == "no" {
		checks.Warn(topic, "its dumps have no checksum, so some damage cannot be seen", "set `rdbchecksum yes`")
	}
}

// diagnoseMemory warns if a fork may run out of memory. It never says that a fork is safe,
// and no backup depends on this check: INFO gives the machine's memory, but neither the
// free memory nor a container's limit.
func diagnoseMemory(info conn.Info, checks *diagnosis.List) {
	total := info.Int("total_system_memory")
	used := info.Int("used_memory_rss")
	if total <= 0 || used <= total/2 {
		return
	}
	detail := fmt.Sprintf("the server takes %s of its machine's %s, "+
		"and under heavy writes the fork for a snapshot can take as much again (the last took %s)",
		human.Size(used), human.Size(total), human.Size(info.Int("rdb_last_cow_size")))
	checks.Warn("server memory", detail, "back up when writes are few, or add memory")
}
