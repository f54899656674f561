package workdir

import (
	"context"
	"errors"
	"testing"
	"time"

	"redoubt/internal/rig"
)

// briefly gives a call that must block a moment in which to do so.
func briefly(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	t.Cleanup(cancel)
	return ctx
}

func TestALockKeepsOthersOutUntilItIsReleased(t *testing.T) {
	d := newDir(t)
	other := inAnotherProcess(d)
	unlock, err := d.Lock(t.Context(), "job")
	rig.Must(t, err)
	if _, err := other.Lock(briefly(t), "job"); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a second Lock gave %v", err)
	}
	if !other.IsLocked("job") || other.IsLocked("state") {
		t.Error("IsLocked does not name the one lock that is held")
	}
	unlock()
	if other.IsLocked("job") {
		t.Error("the lock is held after its release")
	}
	unlock, err = other.Lock(t.Context(), "job")
	rig.Must(t, err)
	unlock()
}

func TestIsLockedWritesNothing(t *testing.T) {
	d := newDir(t)
	if d.IsLocked("job") || exists(d.Store()) {
		t.Error("looking at a lock found one, or made the store")
	}
}

func TestTheTurnOutlivesAReload(t *testing.T) {
	d := newDir(t)
	release, err := d.AwaitTurn(t.Context())
	rig.Must(t, err)
	defer release()
	if _, err := d.WithReserve(1).LockSnapshots(briefly(t)); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a snapshot out of turn gave %v", err)
	}
}

func TestASnapshotThatGivesUpReleasesItsTurn(t *testing.T) {
	d := newDir(t)
	unlock, err := inAnotherProcess(d).LockSnapshots(t.Context())
	rig.Must(t, err)
	defer unlock()
	if _, err := d.LockSnapshots(briefly(t)); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a snapshot beside another gave %v", err)
	}
	if !d.memory.turn.TryAcquire(1) {
		t.Error("the turn is still taken")
	}
}
