package workdir

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/gofrs/flock"

	"redoubt/internal/disk"
)

// Lock waits for a named lock, which holds between processes too.
func (d *Dir) Lock(ctx context.Context, name string) (unlock func(), err error) {
	if err := disk.MakeDir(d.Path()); err != nil {
		return nil, fmt.Errorf("the local store is not writable; check --store: %w", err)
	}
	lock := flock.New(d.Path(name + ".lock"))
	held, err := lock.TryLock()
	if err == nil && !held {
		d.options.Log.Debug("waiting for another job to finish", "lock", lock.Path())
		_, err = lock.TryLockContext(ctx, 50*time.Millisecond)
	}
	if err != nil {
		return nil, fmt.Errorf("lock the local store: %w", err)
	}
	_ = disk.Adopt(lock.Path()) // If this fails, the lock's next user gets a clear error.
	return func() { _ = lock.Close() }, nil
}

// IsLocked reports whether some job holds a lock. It writes nothing.
func (d *Dir) IsLocked(name string) bool {
	lock := flock.New(d.Path(name+".lock"), flock.SetFlag(os.O_RDONLY))
	defer lock.Close()
	free, err := lock.TryRLock()
	return !free && err == nil
}

// AwaitTurn keeps this process's heavy work apart: snapshots, and the servers that drills
// run. A turn must not be held while a target is read.
func (d *Dir) AwaitTurn(ctx context.Context) (release func(), err error) {
	if err := d.memory.turn.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	return func() { d.memory.turn.Release(1) }, nil
}

// LockSnapshots waits for its turn, and then for the snapshots of other processes,
// such as a cron job beside the daemon.
func (d *Dir) LockSnapshots(ctx context.Context) (unlock func(), err error) {
	releaseTurn, err := d.AwaitTurn(ctx)
	if err != nil {
		return nil, err
	}
	unlockFile, err := d.Lock(ctx, "job")
	if err != nil {
		releaseTurn()
		return nil, err
	}
	return func() {
		unlockFile()
		releaseTurn()
	}, nil
}
