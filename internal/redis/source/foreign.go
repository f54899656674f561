package source

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/human"
	"redoubt/internal/redis/conn"
	"redoubt/internal/repo/catalog"
)

// This file tells a foreign dump or AOF by what the server says of its own. Each check gives its
// reason, or is empty if the file may be the server's. None of them uses our own clock.

const (
	// secondsSlack allows for times that the server rounds to whole seconds.
	secondsSlack = 2
	// A save may take minSaveTime, and a second more for each slowSaveBytes of the dump.
	minSaveTime   = time.Minute
	slowSaveBytes = 1 << 20
	// maxTornBytes is the longest torn end that a server is expected to have cut off its AOF.
	maxTornBytes = 16 << 20
	// maxEmptyBaseBytes is more than a dump without keys takes.
	maxEmptyBaseBytes = 256
)

// WrongDataDir is nil unless the snapshot's file is surely not the server's own. content is
// the summary of the whole dump.
func (s *Snapshot) WrongDataDir(content rdb.Summary) *catalog.WrongDataDir {
	reason := s.foreign
	if reason == "" && s.Method == File && s.infoAfter != nil {
		dump := foundDump{Summary: content, modified: s.modified}
		// A save that ends while the dump is opened makes it differ from one INFO, but not from both.
		if dump.contradicts(s.info) != "" {
			reason = dump.contradicts(s.infoAfter)
		}
	}
	if reason == "" {
		return nil
	}
	return &catalog.WrongDataDir{Dir: s.ServerDir, Reason: reason}
}

// errForeign means that a file is another server's, or a copy.
var errForeign = errors.New("not the server's own")

func foreignError(path, reason string) error {
	return fmt.Errorf("%s is %w: %s; correct --data-dir or --rdb", path, errForeign, reason)
}

// foundDump is a dump that the server was not asked to save.
type foundDump struct {
	rdb.Summary
	modified time.Time
}

func (d foundDump) contradicts(info conn.Info) string {
	tellsTimes := info.Int("server_time_usec") > 0 && info.Int("rdb_last_save_time") > 0
	if d.Created.IsZero() || !tellsTimes {
		return ""
	}
	for _, check := range []func(conn.Info) string{d.tooOld, d.tooNew, d.notLoaded, d.otherKeys} {
		reason := check(info)
		if reason != "" {
			return reason
		}
	}
	return ""
}

// tooOld finds a dump that the server's last save would have replaced.
func (d foundDump) tooOld(info conn.Info) string {
	if !hasSaved(info) {
		return ""
	}
	lastSave := time.Unix(info.Int("rdb_last_save_time"), 0)
	seconds := info.Int("rdb_last_bgsave_time_sec") + d.Size/slowSaveBytes
	earliest := lastSave.Add(-minSaveTime - time.Duration(seconds)*time.Second)
	// A dump from a primary is dated by the primary's clock.
	receivedSince := d.mayBeFromPrimary(info) && d.modified.After(earliest)
	if d.Created.After(earliest) || receivedSince {
		return ""
	}
	return fmt.Sprintf("the dump was made %s before the server's last save", human.Duration(lastSave.Sub(d.Created)))
}

// tooNew finds a dump that was made when the server did not save.
func (d foundDump) tooNew(info conn.Info) string {
	seconds := d.Created.Unix() - info.Int("rdb_last_save_time")
	if seconds <= secondsSlack || isSaving(info) || d.mayBeFromPrimary(info) {
		return ""
	}
	// The server may have started from a dump that a faster clock has dated.
	if !hasSaved(info) && d.mayHaveBeenLoaded(info) {
		return ""
	}
	return fmt.Sprintf("the dump was made %s after the server's last save", human.Duration(time.Duration(seconds)*time.Second))
}

// notLoaded finds a dump from before the server's start that the server has not started from.
func (d foundDump) notLoaded(info conn.Info) string {
	loaded, known := keysLoadedFromDump(info)
	predatesStart := d.Created.Unix() < startSecond(info)-secondsSlack
	if !known || !predatesStart || !d.isCounted() || loaded == d.Keys {
		return ""
	}
	return fmt.Sprintf("the dump holds %d keys, but the server loaded %d when it started", d.Keys, loaded)
}

// otherKeys finds a dump that differs from a server with no change since its last save or load.
func (d foundDump) otherKeys(info conn.Info) string {
	fromAOF := info["aof_enabled"] == "1" && !hasSaved(info)
	unchanged := info["rdb_changes_since_last_save"] == "0" && !isSaving(info) && !fromAOF && !hasHadPrimary(info)
	// These remove keys, and count no change.
	evicts := info.Int("maxmemory") > 0 && strings.HasPrefix(info["maxmemory_policy"], "allkeys")
	keysMayVanish := evicts || info.Int("evicted_keys") > 0 || d.HasFieldExpiries() || len(d.Modules) > 0 || info["cluster_enabled"] == "1"
	if !unchanged || keysMayVanish || !d.isCounted() || permanentKeys(info) == d.permanentKeys() {
		return ""
	}
	return fmt.Sprintf("the dump holds %d keys without an expiry, but the server has %d and no change since its last save",
		d.permanentKeys(), permanentKeys(info))
}

// mayBeFromPrimary reports whether a full sync may have written the dump. That counts as no save.
func (d foundDump) mayBeFromPrimary(info conn.Info) bool {
	if d.ReplID == "" {
		return false
	}
	// A failover since the sync may have pushed the dump's ID out of the two that the server keeps.
	stillInSyncedHistory := info.IsReplica() && !info.CutOff() && info.Int("second_repl_offset") <= 0
	return knowsHistory(info, d.ReplID) || hasHadPrimary(info) && !stillInSyncedHistory
}

func (d foundDump) mayHaveBeenLoaded(info conn.Info) bool {
	if !d.isCounted() {
		return true
	}
	loaded, known := keysLoadedFromDump(info)
	if known {
		return loaded == d.Keys
	}
	added := permanentKeys(info) - d.permanentKeys()
	return max(added, -added) <= info.Int("rdb_changes_since_last_save")
}

func (d foundDump) isCounted() bool { return d.Verdict != rdb.TooNew }

func (d foundDump) permanentKeys() int64 { return d.Keys - d.Expiring }

func permanentKeys(info conn.Info) int64 {
	keys, expiring := info.Keys()
	return keys - expiring
}

// keysLoadedFromDump is known from Redis 7.0 on, unless the server has loaded something else.
func keysLoadedFromDump(info conn.Info) (keys int64, known bool) {
	known = info["rdb_last_load_keys_loaded"] != "" && info["aof_enabled"] == "0" && !hasHadPrimary(info)
	return info.Int("rdb_last_load_keys_loaded") + info.Int("rdb_last_load_keys_expired"), known
}

func startSecond(info conn.Info) int64 {
	return info.Int("server_time_usec")/1e6 - info.Int("uptime_in_seconds")
}

// hasSaved is false for a save right after the start, since the start itself counts as one.
func hasSaved(info conn.Info) bool {
	return info.Int("rdb_last_save_time")-startSecond(info) > secondsSlack
}

func isSaving(info conn.Info) bool { return info["rdb_bgsave_in_progress"] == "1" }

// hasHadPrimary reports whether the server is a replica, or has been one since it started.
func hasHadPrimary(info conn.Info) bool {
	if info["total_net_repl_input_bytes"] == "" {
		return info.IsReplica() || info.Int("second_repl_offset") > 0
	}
	return info.IsReplica() || info.Int("total_net_repl_input_bytes") > 0
}

func knowsHistory(info conn.Info, replID string) bool {
	return replID == info["master_replid"] || replID == info["master_replid2"]
}

// otherHistory finds a dump that a save between two INFOs cannot have written.
func otherHistory(header rdb.Summary, before, after conn.Info) string {
	if header.Created.IsZero() || before["master_replid"] != after["master_replid"] {
		return ""
	}
	if header.ReplID != "" && !knowsHistory(after, header.ReplID) {
		return "the dump has another replication ID than the server"
	}
	recordsID := before["repl_backlog_active"] == "1" && after["repl_backlog_active"] == "1" && !before.CutOff()
	if header.ReplID == "" && recordsID {
		return "the dump lacks the server's replication ID"
	}
	return ""
}

// otherAOFSize finds an AOF of a size that the server's did not have between two INFOs.
func otherAOFSize(size int64, before, after conn.Info) string {
	rewriting := before["aof_rewrite_in_progress"] == "1" || after["aof_rewrite_in_progress"] == "1"
	rewritten := before["aof_rewrites"] != after["aof_rewrites"] || before["aof_base_size"] != after["aof_base_size"]
	least := before.Int("aof_current_size")
	most := after.Int("aof_current_size")
	if rewriting || rewritten || most < least || after["aof_current_size"] == "" || before["run_id"] != after["run_id"] {
		return ""
	}
	// From Redis 7.0 on, a torn end that was cut off at the start counts until the next rewrite.
	if after["aof_rewrites"] == "0" {
		least -= maxTornBytes
	}
	// The empty base that a server makes at its first start does not count.
	if after["aof_base_size"] == "0" {
		most += maxEmptyBaseBytes
	}
	if least <= size && size <= most {
		return ""
	}
	return fmt.Sprintf("the AOF has %d bytes, but the server's has %d", size, after.Int("aof_current_size"))
}
