package source

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"redoubt/internal/disk"
	"redoubt/internal/format/rdb"
	"redoubt/internal/human"
	"redoubt/internal/redis/conn"
)

// freshDump has the server start a save now, and opens its result. A save that
// was already running will not do: it lacks the latest writes.
func freshDump(ctx context.Context, s *conn.Server, o Options) (*Snapshot, error) {
	if _, err := s.Ready(ctx); err != nil {
		return nil, err
	}
	at, err := locate(ctx, s, o)
	if err != nil {
		return nil, err
	}
	for {
		snap, err := saveOnce(ctx, s, o, at)
		if !errors.Is(err, conn.ErrTryAgain) {
			return snap, err
		}
		if err := conn.Pause(ctx); err != nil {
			return nil, fmt.Errorf("waiting for Redis to accept BGSAVE: %w", err)
		}
	}
}

var errNoRoom = errors.New("not asking Redis to save")

func saveOnce(ctx context.Context, s *conn.Server, o Options, at location) (*Snapshot, error) {
	before, err := s.Await(ctx, "a running save or AOF rewrite to end", func(i conn.Info) bool {
		return i["rdb_bgsave_in_progress"] != "1" && i["aof_rewrite_in_progress"] != "1"
	})
	if err != nil {
		return nil, err
	}
	// Held open, the old file keeps its inode number, so the new one must differ.
	old, err := openDump(at.path(), File)
	if err == nil {
		defer old.Close()
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: %w", errNoAccess, err)
	}
	if err := checkRoom(at.dir, SaveSize(at.path(), before)); err != nil {
		return nil, err
	}
	isNew := func(stat fs.FileInfo) bool { return old == nil || !os.SameFile(stat, old.stat) }

	if err := s.StartSave(ctx); err != nil {
		return nil, err
	}
	forked := o.Now()
	after, err := s.Await(ctx, "the save to end", func(i conn.Info) bool {
		// A server that saves without pause may never be seen idle.
		stat, err := os.Stat(at.path())
		return i["rdb_bgsave_in_progress"] != "1" || err == nil && isNew(stat) && i["rdb_last_bgsave_status"] == "ok"
	})
	switch {
	case err != nil:
		return nil, err
	case after["run_id"] != before["run_id"]:
		return nil, errors.New("the server restarted during its save")
	case after["rdb_last_bgsave_status"] != "ok":
		return nil, fmt.Errorf("the server's save failed, and it may refuse writes until one succeeds; its log says why, most often a full or read-only %s, or too little memory", at.dir)
	}

	snap, err := openDump(at.path(), BGSave)
	if err != nil {
		return nil, fmt.Errorf("%w: it has saved, but %w", errNoAccess, err)
	}
	if created := snap.head().Created; !isNew(snap.stat) || !created.IsZero() && created.Unix() < before.Int("server_time_usec")/1e6-1 {
		return nil, errors.Join(snap.Close(), fmt.Errorf(
			"%w: %s is not from the save just made; the save was cancelled, or that is not the server's dump (see --data-dir)", errNoAccess, snap.Path))
	}
	snap.Taken, snap.info, snap.Server = forked, before, describe(ctx, s, before)
	return snap, nil
}

// head reads the dump's header without moving its position.
func (s *Snapshot) head() rdb.Summary {
	head, _ := rdb.Peek(io.NewSectionReader(s.ReadCloser.(io.ReaderAt), 0, s.Size))
	return head
}

// SaveSize guesses how large the server's next dump will be. A dump is seldom
// larger than the memory in use; the last one, at path, gives a closer guess if
// little has changed since.
func SaveSize(path string, info conn.Info) int64 {
	need := info.Int("used_memory")
	old, err := openDump(path, File)
	if err != nil {
		return need
	}
	defer old.Close()
	keys, _ := info.Keys()
	if then := old.head().UsedMemory; then > 0 && info.Int("rdb_changes_since_last_save") <= keys/10 {
		need = min(need, old.Size+old.Size/4+max(0, need-then))
	}
	return max(need, old.Size)
}

// checkRoom refuses a save that may not fit, since after a failed one Redis
// refuses writes.
func checkRoom(dir string, need int64) error {
	space, err := disk.SpaceAt(dir)
	if err != nil || space.Free >= need {
		return err
	}
	return fmt.Errorf("%w: the disk of %s has %s of free space and the dump may need %s; a failed save would make Redis refuse writes, so free some space, or use another --source",
		errNoRoom, dir, human.Size(space.Free), human.Size(need))
}
