package agent

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"redoubt/internal/config"
	"redoubt/internal/redis/conn"
	"redoubt/internal/schedule"
	"redoubt/retention"
)

// errStopping is the cause with which a daemon abandons its work.
var errStopping = errors.New("the daemon is stopping")

const (
	// The clock is read this often, since a long timer would not notice it jump.
	tickEvery = 200 * time.Millisecond
	// startPatience is how long a server may be down at start without an alert.
	startPatience = time.Minute
)

// Daemon runs the jobs on their schedules. No job's failure ends it.
type Daemon struct {
	jobs               sync.WaitGroup
	server             serverWatch
	reloaded, surveyed chan struct{}

	// mu guards all below. It is never held during I/O.
	mu    sync.Mutex
	agent *Agent
	// last is when the latest backup began, and due when the next should.
	last, due time.Time
	// failures counts the runs in a row that failed or left a target behind.
	failures   int
	catchUpAt  time.Time
	lastFailed bool
	// request is a backup that was asked for outside the schedule.
	request *BackupOptions
	// One snapshot is taken at a time, but shipping may overlap the next.
	capturing, running int
	// steps counts the changes that backups have made to the local store.
	steps int
	chore bool

	// awaitJournal holds the first backup back: the follower may bring a snapshot.
	awaitJournal bool

	started, scrubbed, drilled, reminded time.Time
	backups                              []Listed
}

// NewDaemon checks what a backup will need, so that a mistake shows at once.
func NewDaemon(a *Agent) (*Daemon, error) {
	return &Daemon{agent: a, surveyed: make(chan struct{}), reloaded: make(chan struct{}, 1), awaitJournal: a.cfg.Follow}, checkSecrets(a.cfg)
}

func checkSecrets(cfg *config.Config) error {
	_, err := cfg.WritePassphrase()
	if err == nil {
		_, err = cfg.Snapshots()
	}
	return err
}

func (d *Daemon) locked(do func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	do()
}

func (d *Daemon) current() (a *Agent) {
	d.locked(func() { a = d.agent })
	return a
}

// BackupNow asks for a backup outside the schedule.
func (d *Daemon) BackupNow() { d.locked(func() { d.request = &BackupOptions{} }) }

// Reload uses new settings from the next job on. On an error the old ones stay.
func (d *Daemon) Reload(cfg *config.Config) error {
	old := d.current()
	if cfg.Name != old.cfg.Name || cfg.Store != old.cfg.Store || cfg.Listen != old.cfg.Listen {
		return errors.New("changing name, store or listen takes a restart")
	}
	if err := checkSecrets(cfg); err != nil {
		return err
	}
	d.locked(func() {
		d.agent = &Agent{cfg: cfg, env: old.env, log: old.log, memory: old.memory}
		if cfg.Schedule.String() != old.cfg.Schedule.String() {
			d.plan(d.last)
		}
		d.catchUpAt = old.now() // there may be a new target
	})
	nudge(d.reloaded)
	return nil
}

// Run works until ctx ends, and then for at most stop-timeout more.
func (d *Daemon) Run(ctx context.Context) {
	work, abandon := context.WithCancelCause(context.WithoutCancel(ctx))
	chores, endChores := context.WithCancelCause(work)
	d.start(ctx, chores)
	stopJournal := make(chan struct{})
	var journal sync.WaitGroup
	journal.Go(func() { d.keepJournal(work, stopJournal) })
	for ticker := time.Tick(tickEvery); ctx.Err() == nil; {
		d.tick(work, chores)
		select {
		case <-ctx.Done():
		case <-ticker:
		}
	}
	a := d.current()
	a.log.Info("stopping")
	timer := time.AfterFunc(a.cfg.StopTimeout, func() { abandon(errStopping) })
	defer timer.Stop()
	endChores(errStopping)
	if a.cfg.BackupOnStop {
		d.lastBackup(work, a)
	}
	close(stopJournal)
	journal.Wait()
	d.jobs.Wait()
	d.server.reset()
	abandon(errStopping)
}

// start finds the newest backup, which decides whether one is due at once.
func (d *Daemon) start(ctx, chores context.Context) {
	a := d.current()
	now, saved := a.now(), a.readState()
	j := a.open()
	_ = j.list(ctx, j.local())
	d.jobs.Go(func() {
		defer close(d.surveyed)
		defer j.close()
		if _ = j.listAll(chores); chores.Err() == nil {
			j.survey(chores)
			d.remember(chores, j)
		}
	})
	if listing, _ := j.local().seen(); len(listing.Entries) == 0 {
		// A new pod asks the targets, but does not wait out a dead one.
		select {
		case <-d.surveyed:
		case <-ctx.Done():
		case <-time.After(5 * time.Second):
		}
	}
	var last time.Time
	for _, id := range j.ids() {
		if !retention.InFuture(id.Time(), now) {
			last = id.Time()
			break
		}
	}
	d.locked(func() {
		d.started, d.scrubbed, d.drilled = now, cmp.Or(saved.Scrub.Last, saved.Since), cmp.Or(saved.Drill.Last, saved.Since)
		if d.plan(last); saved.Backup.Failed || last.IsZero() {
			d.due = now
		} else if len(a.cfg.Targets) > 0 {
			d.catchUpAt = now // the last run may have been cut short
		}
		a.log.Info("started", "name", a.cfg.Name, "schedule", a.cfg.Schedule.String(), "version", a.env.Version)
	})
}

// plan sets the next backup by the last. Missed ones come down to one that is due.
func (d *Daemon) plan(last time.Time) {
	cfg := d.agent.cfg
	if d.last, d.due = last, cfg.Schedule.Next(last); cfg.Jitter > 0 && !d.due.IsZero() {
		d.due = d.due.Add(rand.N(cfg.Jitter))
	}
}

func reached(at, now time.Time) bool { return !at.IsZero() && !now.Before(at) }

// tick starts whatever is due.
func (d *Daemon) tick(work, chores context.Context) {
	a := d.current()
	now := a.now()
	down, cameUp := d.server.poll(chores, a, now)

	d.mu.Lock()
	defer d.mu.Unlock()
	if retention.InFuture(d.last, now) || cameUp && d.failures > 0 {
		d.due = now
	}
	// With a journal, the follower brings the snapshot.
	if d.server.promoted.Swap(false) && !a.cfg.Follow {
		d.due = now
	}
	if !d.lastFailed && d.capturing == 0 && d.server.savePointDue(a.cfg.SavePoints, now.Sub(d.last)) {
		d.due = now
	}
	patient := (down || d.awaitJournal) && now.Sub(d.started).Abs() < min(startPatience, cmp.Or(a.cfg.MaxAge, startPatience))
	switch {
	case d.capturing > 0:
	case d.request != nil:
		d.startBackup(work, a, *d.request)
	case reached(d.due, now) && !patient:
		d.startBackup(work, a, BackupOptions{})
	case d.chore || d.running > 0 || d.server.standby.Load():
	case reached(d.catchUpAt, now):
		d.catchUpAt = time.Time{}
		d.startChore(func() { d.catchUp(chores, a) })
	case d.last.IsZero():
	case d.choreDue(a.cfg.ScrubSchedule, &d.scrubbed, now):
		d.startChore(func() { logOutcome(chores, a, "scrub", func() (*VerifyResult, error) { return a.scrub(chores) }) })
	case d.choreDue(a.cfg.DrillSchedule, &d.drilled, now):
		d.startChore(func() {
			logOutcome(chores, a, "drill", func() (*DrillResult, error) { return a.Drill(chores, "", "") })
		})
	}
	if now.Sub(d.reminded).Abs() >= min(time.Minute, max(a.cfg.RemindEvery/2, time.Second)) && len(a.cfg.Alerts) > 0 {
		d.reminded = now
		d.jobs.Go(func() { a.notifier().Report(chores) })
	}
}

// choreDue reports whether a scrub or drill should start, and if so notes it.
func (d *Daemon) choreDue(s schedule.Schedule, last *time.Time, now time.Time) bool {
	if last.IsZero() || retention.InFuture(*last, now) {
		*last = now
	}
	if !reached(s.Next(*last), now) {
		return false
	}
	*last = now
	return true
}

func (d *Daemon) startChore(do func()) {
	d.chore = true
	d.jobs.Go(func() {
		do()
		d.locked(func() { d.chore = false })
	})
}

func logOutcome[T any](ctx context.Context, a *Agent, name string, do func() (*T, error)) {
	if result, err := do(); err == nil {
		a.log.Info(name+" passed", "result", *result)
	} else if ctx.Err() == nil {
		a.log.Error(name+" failed", "error", err)
	}
}

func (d *Daemon) startBackup(ctx context.Context, a *Agent, o BackupOptions) {
	d.plan(a.now())
	d.request, d.catchUpAt, d.capturing, d.running = nil, time.Time{}, d.capturing+1, d.running+1
	d.server.changes.Store(0)
	captured := o.captured
	o.captured = func(err error) {
		d.locked(func() { d.capturing, d.steps, d.lastFailed = d.capturing-1, d.steps+1, err != nil })
		if captured != nil {
			captured(err)
		}
	}
	d.jobs.Go(func() {
		j := a.open()
		defer j.close()
		r, err := j.backup(ctx, o)
		if r == nil {
			a.log.Error("backup failed", "error", err)
		} else if d.remember(ctx, j); err != nil {
			a.log.Error("backup made, with trouble", "id", r.ID, "error", err)
		} else if !r.Standby {
			a.log.Info("backup made", "id", r.ID, "bytes", r.StoredSize)
		}
		if errors.Is(err, conn.ErrUnreachable) {
			d.server.lost()
		}
		d.locked(func() {
			d.running, d.steps = d.running-1, d.steps+1
			if retry := d.retryAt(r == nil || errors.Is(err, ErrIncomplete)); r != nil {
				d.catchUpAt = retry
			} else if d.due.IsZero() || retry.Before(d.due) {
				d.due = retry
			}
		})
	})
}

// catchUp retries the targets alone: the server need not fork again for them.
func (d *Daemon) catchUp(ctx context.Context, a *Agent) {
	j := a.open()
	defer j.close()
	err := lacking(j.ship(ctx, nil, Shipment{}, false))
	if ctx.Err() != nil {
		return
	}
	if err != nil {
		a.log.Error("catching up failed", "error", err)
	}
	j.survey(ctx)
	j.report(ctx)
	d.remember(ctx, j)
	d.locked(func() { d.catchUpAt = d.retryAt(err != nil) })
}

// retryAt backs off from half a minute to a quarter of the period, or an hour.
func (d *Daemon) retryAt(failed bool) time.Time {
	if !failed {
		d.failures = 0
		return time.Time{}
	}
	d.failures++
	now, wait := d.agent.now(), min(30*time.Second<<min(d.failures-1, 10), time.Hour)
	if period := d.agent.cfg.Schedule.Period(now); period > 0 {
		wait = min(wait, period/4)
	}
	return now.Add(wait)
}
