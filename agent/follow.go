package agent

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/replica"
	"redoubt/internal/watch/alert"
)

// keeper runs the engine for one configuration: the follower writes working
// files, which are sealed into segments, shipped, merged and bounded, each by a
// goroutine of its own so that none waits for another.
type keeper struct {
	*Agent
	daemon *Daemon
	local  *place
	// changing is held while the local listing is renewed or changed.
	changing sync.Mutex

	closed  chan struct{}
	targets []*shipper
	// finishing is closed for the shippers' last pass.
	finishing chan struct{}

	mu sync.Mutex
	// full is why the journal may not grow.
	full error
	// troubles are the reasons why the journal is behind, by the part that has them.
	troubles map[string]trouble
	// told is whether the journal was last reported behind; nil before the first report.
	told      *bool
	askedBase time.Time
}

var errNotYet = errors.New("it has not got its snapshot yet")

type trouble struct {
	err   error
	since time.Time
}

// follow keeps the journal until stop is closed, and then ships what is left.
func (d *Daemon) follow(work, shipping context.Context, a *Agent, stop <-chan struct{}) {
	defer d.journalSettled()
	waiting, cancel := context.WithCancel(work)
	defer cancel()
	go func() {
		select {
		case <-stop:
			time.AfterFunc(min(3*time.Second, a.cfg.StopTimeout/2), cancel) // for the follower to drain
		case <-waiting.Done():
		}
	}()
	own := a.openPlaces(a.cfg.Local)
	defer own.close()
	k := &keeper{Agent: a, daemon: d, local: own.local(), closed: make(chan struct{}, 1), finishing: make(chan struct{}),
		troubles: map[string]trouble{"following": {errNotYet, time.Now()}}}
	unlock, ok := k.claim(waiting)
	if !ok {
		return
	}
	defer unlock()
	k.relist(work)

	var shippers, rest sync.WaitGroup
	for _, settings := range a.cfg.Targets {
		if settings.TakesJournal() {
			s := &shipper{keeper: k, settings: settings, wake: make(chan struct{}, 1)}
			k.targets = append(k.targets, s)
			shippers.Go(func() { s.run(shipping) })
		}
	}
	chores, endChores := context.WithCancel(work)
	rest.Go(func() { k.sealAll(chores) })
	rest.Go(func() { k.maintain(chores) })
	(&replica.Follower{
		Dir: k.workPath("journal"), Fsync: a.cfg.AppendFsync, CloseEvery: a.cfg.ShipEvery, Log: a.log, Stop: stop,
		Server: a.sourceOptions, Room: k.room, Closed: func() { nudge(k.closed) },
		Backup: func(ctx context.Context, take replica.Take) error { return d.backupFrom(ctx, work, a, take) },
		Status: func(err error) {
			k.note("following", err)
			if !errors.Is(err, conn.ErrUnreachable) {
				d.journalSettled()
			}
		},
	}).Run(waiting)
	endChores()
	rest.Wait()
	k.note("storing", k.sealClosed(work))
	close(k.finishing)
	shippers.Wait()
}

// claim waits to be the only follower of this store.
func (k *keeper) claim(ctx context.Context) (unlock func(), ok bool) {
	for ctx.Err() == nil {
		try, cancel := context.WithTimeout(ctx, time.Second)
		unlock, err := k.lock(try, "journal")
		if errors.Is(err, context.DeadlineExceeded) {
			err = errors.New("another daemon keeps the journal of this store and name")
		}
		if k.note("starting", err); err == nil {
			cancel()
			return unlock, true
		}
		k.daemon.journalSettled()
		k.tell(ctx)
		<-try.Done()
		cancel()
	}
	return nil, false
}

func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// job is a fresh view of the local store and more places.
func (k *keeper) job(more ...*place) *job {
	return &job{Agent: k.Agent, places: append([]*place{k.local}, more...)}
}

func (k *keeper) relist(ctx context.Context) {
	k.changing.Lock()
	defer k.changing.Unlock()
	k.note("listing", k.job().relist(ctx, k.local))
}

func (k *keeper) room() error {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.full
}

// note records how one part of the engine is doing, and logs each change.
func (k *keeper) note(part string, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	old, had := k.troubles[part]
	if err == nil || errors.Is(err, context.Canceled) || errors.Is(err, replica.ErrStandby) {
		delete(k.troubles, part)
		return
	}
	if !had {
		old.since = time.Now()
	}
	if k.troubles[part] = (trouble{err, old.since}); !had || old.err.Error() != err.Error() {
		k.log.Warn("the journal is held up", "while", part, "error", err)
	}
}

// tell raises journal-behind for trouble that has outlasted a restart or a
// failover of the server.
func (k *keeper) tell(ctx context.Context) {
	k.mu.Lock()
	var errs []error
	for _, part := range []string{"starting", "listing", "storing", "following"} {
		t, ok := k.troubles[part]
		patience := min(max(3*k.cfg.ShipEvery, 5*time.Second), startPatience)
		if errors.Is(t.err, conn.ErrUnreachable) || errors.Is(t.err, errNotYet) {
			patience = startPatience
		}
		if k.daemon.takingSnapshot() && part == "following" {
			continue
		}
		if ok && time.Since(t.since) > patience {
			errs = append(errs, fmt.Errorf("the journal has stopped: %w", t.err))
		}
	}
	problem := human.Error(errors.Join(errs...))
	// Trouble that is still young is neither reported nor taken for health.
	behind := problem != ""
	news := (behind || len(k.troubles) == 0) && (k.told == nil || *k.told != behind)
	if news {
		k.told = &behind
	}
	k.mu.Unlock()
	if news {
		k.notifier().Report(ctx, alert.Finding{Kind: alert.JournalBehind, Problem: problem})
	}
}
