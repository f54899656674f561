// Package source gets a snapshot from a server or its files, without harming the server.
package source

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"redoubt/internal/redis/conn"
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

// WithTimeout limits a wait for the server to snapshot-timeout.
func (o Options) WithTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, o.Timeout, fmt.Errorf("gave up after %v (snapshot-timeout)", o.Timeout))
}

// Take gets a snapshot.
func Take(ctx context.Context, o Options) (*Snapshot, error) {
	if o.Offline {
		return openDump(o.RDB, File)
	}
	ctx, cancel := o.WithTimeout(ctx)
	defer cancel()
	if o.Address.Sentinel != nil {
		return takeFromGroup(ctx, o)
	}
	server := conn.Connect(o.Address)
	defer server.Close()
	return takeFromServer(ctx, server, o)
}

func takeFromServer(ctx context.Context, s *conn.Server, o Options) (*Snapshot, error) {
	switch o.Method {
	case Auto:
		return takeByBGSaveOrSync(ctx, s, o)
	case File:
		return takeExistingDump(ctx, s, o)
	case Sync:
		return keepingWritable(ctx, s, o, takeBySync)
	case AOF:
		return takeAOF(ctx, s, o)
	default:
		return keepingWritable(ctx, s, o, takeByBGSave)
	}
}

// takeByBGSaveOrSync prefers BGSAVE, and syncs if BGSAVE cannot be used from here.
func takeByBGSaveOrSync(ctx context.Context, s *conn.Server, o Options) (*Snapshot, error) {
	snap, err := keepingWritable(ctx, s, o, takeByBGSave)
	syncMayWork := errors.Is(err, errNoAccess) || errors.Is(err, errCannotSave) || conn.IsHidden(err)
	saveFailed := errors.Is(err, errSaveFailed)
	if !syncMayWork && !saveFailed {
		return snap, err
	}
	o.Log.Info("taking the snapshot over the network", "reason", err)
	snap, syncErr := keepingWritable(ctx, s, o, takeBySync)
	if errors.Is(err, errCannotSave) && errors.Is(syncErr, errCannotSave) {
		return nil, syncErr // It has the same cause.
	}
	if syncErr != nil {
		return nil, fmt.Errorf("%w; and sync failed too: %w", err, syncErr)
	}
	if saveFailed {
		snap.Warnings.Addf("the snapshot was taken over the network, because %v", err)
	}
	if o.DataDir != "" && errors.Is(err, errNoAccess) {
		snap.Warnings.Addf("the snapshot was taken over the network, though --data-dir is set: %v", err)
	}
	return snap, nil
}
