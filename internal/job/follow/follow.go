// Package follow keeps the journal. A replica.Follower writes working files, which are
// sealed into segments, shipped, merged and kept within a limit. Each of these has a
// goroutine of its own, so that none waits for another.
package follow

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/replica"
	"redoubt/internal/redis/source"
	"redoubt/internal/repo"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/watch/alert"
)

// Options says which server is followed, and where its journal goes.
type Options struct {
	Work *workdir.Dir
	// Repo opens Local and Targets. Targets has only those that take the journal.
	Repo    repo.Options
	Local   repo.Settings
	Targets []repo.Settings

	// Source and Packer read their secrets anew at each call.
	Source  func() (source.Options, error)
	Packer  func() (repo.Packer, error)
	Keyring repo.Keyring

	Fsync                  replica.Fsync
	ShipEvery, StopTimeout time.Duration
	// ServerGrace is how long the server may be away without an alert.
	ServerGrace time.Duration
	Limits      Limits
	// PinLossFor is how long the last backup before a loss of keys is kept.
	PinLossFor time.Duration

	Log *slog.Logger
	// Monitor, if set, can tell the lag while Run lasts.
	Monitor *Monitor
	// Alert takes each finding as it arises, since Run returns only when the daemon stops.
	Alert func(context.Context, alert.Finding)
}

// Scheduler is what the journal needs of the daemon.
type Scheduler interface {
	// BackUp makes a backup of the follower's own snapshot, so that the server need not
	// fork twice. It returns once the snapshot has been received.
	BackUp(ctx context.Context, take replica.Take) error
	// RequestSnapshot asks for a new base, unless one is under way or has just failed.
	RequestSnapshot(why string)
	// RequestCatchUp asks for the targets to be sent the backups that they lack.
	RequestCatchUp()
	// FirstContact says that the first backup need no longer wait for the follower.
	FirstContact()
	// TakingSnapshot reports whether a snapshot is being taken.
	TakingSnapshot() bool
	// StoreVersion changes whenever a backup has changed the local store.
	StoreVersion() int
}

// Run keeps the journal until stop is closed, and then ships what is left. Ending shipping
// abandons the targets alone, and ending work abandons everything.
func Run(work, shipping context.Context, stop <-chan struct{}, o Options, daemon Scheduler) {
	defer daemon.FirstContact()
	following, endFollowing := endAfterStop(work, stop, min(3*time.Second, o.StopTimeout/2))
	defer endFollowing()
	health := newHealth(o, daemon.TakingSnapshot)
	unlock, ok := claim(following, o.Work, health, daemon)
	if !ok {
		return
	}
	defer unlock()

	local := repo.Open(o.Repo, o.Local)
	defer local.Close()
	targets := newTargets(local, o, daemon.RequestCatchUp)
	store := newStore(local, o, health, targets.wake)
	limiter := newLimiter(store, targets, o, daemon.RequestSnapshot)
	if o.Monitor != nil {
		o.Monitor.current.Store(&monitored{local: o.Local.Name, health: health, targets: targets})
		defer o.Monitor.current.Store(nil)
	}
	store.list(work)
	targets.start(shipping)

	upkeep, endUpkeep := context.WithCancel(work)
	var background sync.WaitGroup
	background.Go(func() { store.keepSealing(upkeep) })
	background.Go(func() { maintain(upkeep, store, limiter, daemon.StoreVersion) })
	losses := newLossGuard(store, o, daemon)
	// A slow receiver of the last alert must not hold up the last writes.
	var alerting sync.WaitGroup
	defer alerting.Wait()
	alerting.Go(func() { losses.run(work, upkeep.Done()) })
	follower := &replica.Follower{
		Dir:        o.Work.JournalDir(),
		Fsync:      o.Fsync,
		CloseEvery: o.ShipEvery,
		Log:        o.Log,
		Stop:       stop,
		Server:     o.Source,
		Backup:     daemon.BackUp,
		Room:       limiter.room,
		Closed:     store.fileClosed,
		Counted:    losses.counted,
		Flushed:    losses.flushed,
		Status: func(err error) {
			health.set(taskFollowing, err)
			if err != nil {
				losses.linkEnded()
			}
			if !errors.Is(err, conn.ErrUnreachable) {
				daemon.FirstContact()
			}
		},
	}
	follower.Run(following)

	endUpkeep()
	background.Wait()
	store.sealClosed(work)
	targets.finish()
}

// endAfterStop ends a context a while after stop is closed, so that the follower can drain.
func endAfterStop(parent context.Context, stop <-chan struct{}, delay time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(parent)
	go func() {
		select {
		case <-stop:
			time.AfterFunc(delay, cancel)
		case <-ctx.Done():
		}
	}()
	return ctx, cancel
}

// claim waits to be the only follower of this store.
func claim(ctx context.Context, work *workdir.Dir, health *health, daemon Scheduler) (unlock func(), ok bool) {
	for ctx.Err() == nil {
		try, cancel := context.WithTimeout(ctx, time.Second)
		unlock, err := work.Lock(try, "journal")
		if errors.Is(err, context.DeadlineExceeded) {
			err = errors.New("another daemon keeps the journal of this store and name")
		}
		health.set(taskStarting, err)
		if err == nil {
			cancel()
			return unlock, true
		}
		daemon.FirstContact()
		health.report(ctx)
		<-try.Done()
		cancel()
	}
	return nil, false
}

// maintain keeps the journal within its limit, merges segments and reports its health.
func maintain(ctx context.Context, store *store, limiter *limiter, storeVersion func() int) {
	const never = -1
	listedVersion := never
	// Manifests never change, so one view's cache of them serves for long.
	view := store.newView()
	viewMade := time.Now()
	ticker := time.Tick(500 * time.Millisecond)
	for ctx.Err() == nil {
		if time.Since(viewMade) > 5*time.Minute {
			view = store.newView()
			viewMade = time.Now()
			listedVersion = never
		}
		// Backups and pruning change the store behind our back.
		version := storeVersion()
		if version != listedVersion || store.place.Err() != nil {
			listedVersion = version
			store.list(ctx)
		}
		journal := limiter.enforce(ctx, view)
		store.mergeNext(ctx, view, journal)
		store.health.report(ctx)
		select {
		case <-ctx.Done():
		case <-ticker:
		}
	}
}
