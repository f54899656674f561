// Package source gets a snapshot from a server or its files, without harming it.
package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"redoubt/internal/disk"
	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/conn"
	"redoubt/internal/repo/catalog"
)

// Method is a way to get a snapshot.
type Method string

// The methods. Auto picks one of the others.
const (
	Auto   Method = "auto"
	BGSave Method = "bgsave"
	File   Method = "file"
	Sync   Method = "sync"
	AOF    Method = "aof"
)

// Methods lists what --source takes.
var Methods = []Method{Auto, BGSave, File, Sync, AOF}

// Options says where a snapshot comes from.
type Options struct {
	Address conn.Address
	// Offline forbids contact with any server.
	Offline bool
	// OnlyPrimary makes the journal stand by while the server is a replica.
	OnlyPrimary bool
	Method      Method
	// RDB and DataDir override the paths that the server gives.
	RDB, DataDir string
	Timeout      time.Duration
	Now          func() time.Time
	Log          *slog.Logger
	// Scratch makes the file for a snapshot that comes over the network.
	Scratch func() (Scratch, error)
}

func (o Options) bound(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, o.Timeout, fmt.Errorf("gave up after %v (snapshot-timeout)", o.Timeout))
}

// Snapshot is a dump held open, so that the server's next save, which renames
// a new file into place, cannot change it.
type Snapshot struct {
	io.ReadCloser
	// Path is for messages; by now it may name a newer file.
	Path string
	// ServerDir is where the server saves, if that can be seen from here.
	ServerDir string
	Size      int64
	Kind      catalog.Kind
	Method    Method
	Server    catalog.Server

	// Taken is when the server was asked, and info what it said. Both are zero
	// without a server.
	Taken time.Time
	info  conn.Info
	// GapSince is when the journal that this snapshot starts anew broke off.
	GapSince time.Time
	// GapKeys is how many keys the server had then.
	GapKeys int64

	// written is when the file last changed.
	written time.Time
	stat    fs.FileInfo
}

// Take gets a snapshot.
func Take(ctx context.Context, o Options) (*Snapshot, error) {
	if o.Offline {
		return openDump(o.RDB, File)
	}
	ctx, cancel := o.bound(ctx)
	defer cancel()
	if o.Address.Sentinel != nil {
		return takeFromGroup(ctx, o)
	}
	server := conn.Connect(o.Address)
	defer server.Close()
	return take(ctx, server, o)
}

func take(ctx context.Context, s *conn.Server, o Options) (*Snapshot, error) {
	switch o.Method {
	case File:
		return existingDump(ctx, s, o)
	case Sync:
		return syncDump(ctx, s, o)
	case AOF:
		return ownAOF(ctx, s, o)
	default:
	}
	snap, err := freshDump(ctx, s, o)
	if o.Method != Auto || !errors.Is(err, errNoAccess) && !errors.Is(err, errNoRoom) && !conn.IsHidden(err) {
		return snap, err
	}
	o.Log.Info("taking the snapshot over the network", "reason", err)
	snap, syncErr := syncDump(ctx, s, o)
	if syncErr != nil {
		return nil, fmt.Errorf("%w; and sync failed too: %w", err, syncErr)
	}
	return snap, nil
}

// existingDump takes the file as it is. The server only adds knowledge, so one
// that is down does not stop the backup.
func existingDump(ctx context.Context, s *conn.Server, o Options) (*Snapshot, error) {
	asked := o.Now()
	info, err := s.Ready(ctx)
	if err != nil {
		if o.DataDir == "" {
			return nil, err
		}
		o.Log.Warn("taking the dump without the server's word on it", "error", err)
		return openDump(location{dir: o.DataDir, file: o.RDB}.path(), File)
	}
	at, err := locate(ctx, s, o)
	if err != nil {
		return nil, err
	}
	snap, err := openDump(at.path(), File)
	if err == nil {
		snap.Taken, snap.info, snap.Server = asked, info, describe(ctx, s, info)
	}
	return snap, err
}

func openDump(path string, method Method) (*Snapshot, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, explainOpen(path, err)
	}
	stat, err := f.Stat()
	if err == nil && !stat.Mode().IsRegular() {
		err = fmt.Errorf("%s is not a file; --rdb takes the dump, and --data-dir its directory", path)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return &Snapshot{ReadCloser: f, Path: path, ServerDir: filepath.Dir(path), stat: stat, written: stat.ModTime(), Size: stat.Size(), Kind: catalog.KindRDB, Method: method}, nil
}

func explainOpen(path string, err error) error {
	if !errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w; --rdb or --data-dir says where the dump is, as seen from here", err)
	}
	for at := path; at != filepath.Dir(at); at = filepath.Dir(at) {
		if stat, statErr := os.Stat(at); statErr == nil {
			return fmt.Errorf("%w: %s belongs to %s with mode %04o, and Redoubt runs as %s; run it as the server's user, since each save resets the mode",
				err, at, disk.UserName(disk.OwnerOf(stat).UID), stat.Mode().Perm(), disk.UserName(os.Geteuid()))
		}
	}
	return err
}

// DataTime is the last moment at which the snapshot, whose content is given,
// is known to have been current.
func (s *Snapshot) DataTime(content rdb.Summary) time.Time {
	at := cmp.Or(s.Taken, s.written)
	if s.Method == File && !s.unchanged(content) {
		if at = content.Created; at.IsZero() {
			at = s.written
		}
	}
	if !s.info.CutOff() {
		return at
	}
	// A replica that never reached its primary holds data of unknown age.
	lost := time.Unix(0, 0)
	if down := s.info.Int("master_link_down_since_seconds"); down >= 0 {
		lost = s.Taken.Add(-time.Duration(down) * time.Second)
	}
	if lost.Before(at) {
		return lost
	}
	return at
}

// unchanged reports whether the server has had no write since it saved or
// loaded this very file.
func (s *Snapshot) unchanged(content rdb.Summary) bool {
	const slack = 2 // seconds between writing a file and noting it
	keys, expiring := s.info.Keys()
	if s.info["rdb_changes_since_last_save"] != "0" || keys-expiring != content.Keys-content.Expiring {
		return false
	}
	lastSave := s.info.Int("rdb_last_save_time")
	if lastSave-s.written.Unix() <= slack {
		return true
	}
	// Start-up counts as a save, but with AOF on the dump was not what it loaded.
	started := s.Taken.Unix() - s.info.Int("uptime_in_seconds")
	return lastSave-started <= slack && s.info["aof_enabled"] == "0"
}
