package source

import (
	"cmp"
	"context"
	"io"
	"io/fs"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/conn"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/warning"
)

// Snapshot is a dump or an AOF that is held open. The server's next save renames a new
// file into place, so that save cannot change the snapshot.
type Snapshot struct {
	io.ReadCloser
	// Path is for messages only. By now the path may name a newer file.
	Path string
	// ServerDir is where the server saves, if that directory can be seen from here.
	ServerDir string
	Size      int64
	Kind      catalog.Kind
	Method    Method
	Server    catalog.Server

	// Taken is when the server was asked, and info is what the server said. Both are zero
	// without a server.
	Taken time.Time
	info  conn.Info
	// GapSince is when the journal broke off, if this snapshot starts the journal again after a gap.
	GapSince time.Time
	// GapKeys is how many keys the server had at GapSince.
	GapKeys int64
	// ServerDown says that the files were taken while their server could not be asked.
	ServerDown bool
	Warnings   warning.List

	// infoAfter is what the server said once a dump was open. It may be nil.
	infoAfter conn.Info
	// foreign says why the file is not the server's own, as far as that is known before it is read.
	foreign string
	// fileBytes is the size of an AOF's parts on disk.
	fileBytes int64
	// modified is when the file last changed.
	modified time.Time
	stat     fs.FileInfo
}

// setOrigin records when the server was asked, and what the server said.
func (s *Snapshot) setOrigin(taken time.Time, info conn.Info, server catalog.Server) {
	s.Taken = taken
	s.info = info
	s.Server = server
}

// withoutServer marks what openDump or openAOF has opened while the server was down.
func withoutServer(snap *Snapshot, err error) (*Snapshot, error) {
	if err != nil {
		return nil, err
	}
	snap.ServerDown = true
	return snap, nil
}

// describe collects what the manifest records about a server. If the server hides its
// configuration, those fields stay empty.
func describe(ctx context.Context, s *conn.Server, info conn.Info) catalog.Server {
	server := catalog.Server{
		Role:       info["role"],
		AppendOnly: new(info["aof_enabled"] == "1"),
		CutOff:     info.CutOff(),
		Cluster:    info["cluster_enabled"] == "1",
	}
	server.Flavor, server.Version = info.Release()
	server.Origin = originOf(s.Address, info)

	// After the first failure, the server is not asked again.
	var err error
	setting := func(name string) (value string) {
		if err == nil {
			value, err = s.Setting(ctx, name)
		}
		return value
	}
	server.Save = setting("save")
	server.Dump = setting("dbfilename")
	server.AOF = setting("appendfilename")
	server.AOFDir = setting("appenddirname")
	return server
}

// originOf describes the run of the server that has given info. Its times are by the server's
// clock, so that they do not depend on when the reply arrived.
func originOf(address conn.Address, info conn.Info) *catalog.Origin {
	seen := time.UnixMicro(info.Int("server_time_usec")).UTC()
	// The uptime counts the turns of the second, so the run began within this second.
	started := time.Unix(startSecond(info), 0).UTC()
	origin := &catalog.Origin{
		Address:  address.String(),
		RunID:    info["run_id"],
		Started:  started.Add(time.Second),
		Seen:     seen,
		ReplID:   info["master_replid"],
		Unsaved:  info.Int("rdb_changes_since_last_save"),
		Replicas: info.ReplicasInTouch(),
	}
	if nextOffset := info.Int("second_repl_offset"); nextOffset > 0 {
		origin.PreviousReplID = info["master_replid2"]
		origin.BranchOffset = nextOffset - 1
	}
	return origin
}

// header reads the dump's header without moving the read position.
func (s *Snapshot) header() rdb.Summary {
	file := s.ReadCloser.(io.ReaderAt)
	header, _ := rdb.Peek(io.NewSectionReader(file, 0, s.Size))
	return header
}

// StreamDB returns the database that is selected in the replication stream at the snapshot's position.
func (s *Snapshot) StreamDB() int { return s.header().ReplDB }

// LiveKeys returns the server's own count of keys at about the snapshot's time, or nil if
// the server gave no count.
func (s *Snapshot) LiveKeys() *int64 {
	if s.info == nil {
		return nil
	}
	keys, _ := s.info.Keys()
	return &keys
}

// DataTime returns the last moment at which the snapshot is known to have been current.
// content is the summary of the snapshot's dump.
func (s *Snapshot) DataTime(content rdb.Summary) time.Time {
	current := cmp.Or(s.Taken, s.modified)
	if s.Method == File && !s.isUpToDate(content) {
		current = content.Created
		if current.IsZero() {
			current = s.modified
		}
	}
	if !s.info.CutOff() {
		return current
	}
	if lost := s.primaryLostAt(); lost.Before(current) {
		return lost
	}
	return current
}

// primaryLostAt returns when a replica lost its primary. A replica that never reached its
// primary holds data of unknown age, and gets the start of Unix time.
func (s *Snapshot) primaryLostAt() time.Time {
	downSeconds := s.info.Int("master_link_down_since_seconds")
	if downSeconds < 0 {
		return time.Unix(0, 0)
	}
	return s.Taken.Add(-time.Duration(downSeconds) * time.Second)
}

// isUpToDate reports whether the server has had no write since it saved or loaded this very file.
func (s *Snapshot) isUpToDate(content rdb.Summary) bool {
	// The server may note a save this long after it wrote the file.
	const slackSeconds = 2
	keys, expiring := s.info.Keys()
	samePermanentKeys := keys-expiring == content.Keys-content.Expiring
	if s.info["rdb_changes_since_last_save"] != "0" || !samePermanentKeys {
		return false
	}
	lastSave := s.info.Int("rdb_last_save_time")
	if lastSave-s.modified.Unix() <= slackSeconds {
		return true
	}
	// Start-up counts as a save. With AOF on, however, the server loaded the AOF and not the dump.
	started := s.Taken.Unix() - s.info.Int("uptime_in_seconds")
	noSaveSinceStart := lastSave-started <= slackSeconds
	return noSaveSinceStart && s.info["aof_enabled"] == "0"
}
