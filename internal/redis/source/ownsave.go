package source

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/conn"
)

// errOtherSave means that the dump may come from another save than ours. Such a dump would
// stand for a moment at which the server held other data.
var errOtherSave = errors.New("another save or a FLUSHALL replaced the dump while Redoubt waited for it")

// save is a BGSAVE that the server has accepted, and what the server said before it.
type save struct {
	before conn.Info
	// flushes is the server's count of FLUSHALL commands, or empty if it has had none.
	flushes string
	// askedAt is just before the server gave that INFO, and acceptedAt just after it had forked.
	askedAt, acceptedAt time.Time
}

// startSave sends BGSAVE once.
func startSave(ctx context.Context, s *conn.Server) (own save, err error) {
	own.flushes, err = countFlushes(ctx, s)
	if err != nil {
		return own, err
	}
	own.askedAt = time.Now()
	own.before, err = s.Ready(ctx)
	if err != nil {
		return own, err
	}
	err = s.StartSave(ctx)
	own.acceptedAt = time.Now()
	return own, err
}

// countFlushes also counts a FLUSHALL that has been renamed, or that a script or a primary sent.
func countFlushes(ctx context.Context, s *conn.Server) (string, error) {
	stats, err := s.ReadInfoSection(ctx, "commandstats")
	return stats["cmdstat_flushall"], err
}

// checkOwnDump fails with errOtherSave unless snap is the result of this save. snap is nil
// if the save left no new dump.
func (own save) checkOwnDump(ctx context.Context, s *conn.Server, snap *Snapshot) error {
	after, err := s.Ready(ctx)
	if err != nil {
		return err
	}
	flushes, err := countFlushes(ctx, s)
	if err != nil {
		return err
	}
	// FLUSHALL kills a running save. With save points, it then writes an empty dump that
	// records the position from before the flush.
	flushed := flushes != own.flushes
	if flushed && (snap == nil || snap.holdsNoKeys()) {
		return errOtherSave
	}
	if snap != nil && own.endedBefore(snap.header().Created, after) {
		return errOtherSave
	}
	if snap == nil {
		return nil
	}
	// Another server may have saved into a wrong directory at the same time.
	foreign := dumpOutsideServerDir(s.Address, after, snap.Path)
	if foreign == "" {
		foreign = otherHistory(snap.header(), own.before, after)
	}
	if foreign != "" {
		return fmt.Errorf("%w: %w", errNoAccess, foreignError(snap.Path, foreign))
	}
	return nil
}

// endedBefore reports whether a dump was begun too late to be this save's.
func (own save) endedBefore(created time.Time, after conn.Info) bool {
	serverMicros := own.before.Int("server_time_usec")
	if serverMicros == 0 || created.IsZero() {
		return false
	}
	forkedBy := time.UnixMicro(serverMicros).Add(own.acceptedAt.Sub(own.askedAt))
	// The child reads the clock a little after the fork. That is allowed for only if the
	// server, from Redis 7.0 on, says that it has begun no other save.
	if after.Int("rdb_saves") == own.before.Int("rdb_saves")+1 {
		forkedBy = forkedBy.Add(time.Second)
	}
	return created.After(forkedBy)
}

// holdsNoKeys reads the whole dump, without moving the read position.
func (s *Snapshot) holdsNoKeys() bool {
	file := s.ReadCloser.(io.ReaderAt)
	content, err := rdb.Walk(io.NewSectionReader(file, 0, s.Size), rdb.Options{})
	return err != nil || content.Keys == 0
}
