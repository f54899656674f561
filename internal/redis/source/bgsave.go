package source

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"redoubt/internal/redis/conn"
)

// maxSaves is small because each save makes the server fork.
const maxSaves = 3

// takeByBGSave has the server start a save now, and opens the result. A save that was
// already running is not used, because it lacks the latest writes.
func takeByBGSave(ctx context.Context, s *conn.Server, o Options) (*Snapshot, error) {
	at, err := locate(ctx, s, o)
	if err != nil {
		return nil, err
	}
	replaced := 0
	for {
		snap, err := saveOnce(ctx, s, o, at)
		if errors.Is(err, errOtherSave) {
			replaced++
			o.Log.Info("asking for another save", "reason", err)
		} else if !errors.Is(err, conn.ErrTryAgain) {
			return snap, err
		}
		if replaced == maxSaves {
			return nil, fmt.Errorf("%w: %d times, %w", errNoAccess, replaced, err)
		}
		if err := conn.Pause(ctx); err != nil {
			return nil, fmt.Errorf("waiting for Redis to accept BGSAVE: %w", err)
		}
	}
}

func saveOnce(ctx context.Context, s *conn.Server, o Options, at location) (*Snapshot, error) {
	before, err := s.Await(ctx, "a running save or AOF rewrite to end", func(i conn.Info) bool {
		return i["rdb_bgsave_in_progress"] != "1" && i["aof_rewrite_in_progress"] != "1"
	})
	if err != nil {
		return nil, err
	}
	if err := at.checkSave(ctx, s, before); err != nil {
		return nil, err
	}
	// While the old dump is open its inode number cannot be reused, so the new dump must have another number.
	old, err := openDump(at.dumpPath(), File)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: %w", errNoAccess, err)
	}
	if old != nil {
		defer old.Close()
	}

	own, err := startSave(ctx, s)
	if err != nil {
		return nil, err
	}
	forked := o.Now()
	if err := awaitSave(ctx, s, at, old, before); err != nil {
		return nil, err
	}
	snap, openErr := openNewDump(at, old, before)
	if err := own.checkOwnDump(ctx, s, snap); err != nil {
		if snap != nil {
			_ = snap.Close() // The dump was only read.
		}
		return nil, err
	}
	if openErr != nil {
		return nil, openErr
	}
	server := describe(ctx, s, before)
	snap.setOrigin(forked, before, server)
	return snap, nil
}

// awaitSave waits for the save to end, and fails if the save did. old and before are the
// dump and the INFO from before the save.
func awaitSave(ctx context.Context, s *conn.Server, at location, old *Snapshot, before conn.Info) error {
	after, err := s.Await(ctx, "the save to end", func(i conn.Info) bool {
		// A server that saves without pause may never be seen idle, so a new dump counts too.
		stat, err := os.Stat(at.dumpPath())
		hasNewDump := err == nil && replaces(stat, old)
		saved := hasNewDump && i["rdb_last_bgsave_status"] == "ok"
		return saved || i["rdb_bgsave_in_progress"] != "1"
	})
	switch {
	case err != nil:
		return err
	case after["run_id"] != before["run_id"]:
		return errors.New("the server restarted during its save")
	case after["rdb_last_bgsave_status"] != "ok":
		return fmt.Errorf("%w, and it may refuse writes until one succeeds; "+
			"its log says why, most often a full or read-only %s, or too little memory", errSaveFailed, at.dir)
	}
	return nil
}

// openNewDump opens the dump, and fails unless it comes from the save that has just ended.
func openNewDump(at location, old *Snapshot, before conn.Info) (*Snapshot, error) {
	snap, err := openDump(at.dumpPath(), BGSave)
	if err != nil {
		return nil, fmt.Errorf("%w: it has saved, but %w", errNoAccess, err)
	}
	created := snap.header().Created
	earliestSecond := before.Int("server_time_usec")/1e6 - 1
	predatesSave := !created.IsZero() && created.Unix() < earliestSecond
	if predatesSave || !replaces(snap.stat, old) {
		err := fmt.Errorf("%w: %s is not from the save just made; "+
			"the save was cancelled, or that is not the server's dump (see --data-dir)", errNoAccess, snap.Path)
		return nil, errors.Join(snap.Close(), err)
	}
	return snap, nil
}

// replaces reports whether file is another file than old. old is nil if there was no dump.
func replaces(file fs.FileInfo, old *Snapshot) bool {
	return old == nil || !os.SameFile(file, old.stat)
}
