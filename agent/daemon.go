package agent

import (
	"context"
	"errors"
	"sync"
	"time"

	"redoubt/internal/config"
	"redoubt/internal/job/follow"
	"redoubt/internal/job/poll"
	"redoubt/internal/repo"
	"redoubt/internal/repo/history"
	"redoubt/internal/wake"
)

// errStopping is the cause with which a daemon abandons its work.
var errStopping = errors.New("the daemon is stopping")

func isStopping(ctx context.Context) bool { return errors.Is(context.Cause(ctx), errStopping) }

const (
	// The clock is read this often, since a long timer would not notice it jump.
	tickEvery = 200 * time.Millisecond
	// serverGrace is how long a server may be down at start without an alert.
	serverGrace = time.Minute
)

// Daemon runs the jobs on their schedules. No job's failure ends it.
type Daemon struct {
	jobs     sync.WaitGroup
	server   poll.Watch
	journal  follow.Monitor
	reloaded chan struct{}
	// listed is closed once the places have been listed for the first time.
	listed chan struct{}

	// mu guards all below. It is never held during I/O.
	mu       sync.Mutex
	agent    *Agent
	schedule timetable
	// request is a backup that was asked for outside the schedule.
	request *BackupOptions
	// One snapshot is taken at a time, but shipping may overlap the next.
	capturing, backingUp int
	lastCaptureFailed    bool
	// storeVersion counts the changes that backups have made to the local store.
	storeVersion int
	// upkeepRuns is set during a catch-up, a scrub or a drill.
	upkeepRuns bool
	// awaitJournal holds the first backup back, since the follower may bring a snapshot.
	awaitJournal bool
	// backups is the latest job's view, so that no page costs a request.
	backups []Listed
}

// NewDaemon checks what a backup will need, so that a mistake shows at once.
func NewDaemon(a *Agent) (*Daemon, error) {
	d := &Daemon{agent: a, listed: make(chan struct{}), reloaded: make(chan struct{}, 1), awaitJournal: a.cfg.Follow}
	return d, checkSecrets(a.cfg)
}

func checkSecrets(cfg *config.Config) error {
	if _, err := cfg.WritePassphrase(); err != nil {
		return err
	}
	_, err := cfg.Snapshots()
	return err
}

func (d *Daemon) locked(do func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	do()
}

// current is the agent with the latest settings.
func (d *Daemon) current() *Agent {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.agent
}

// BackupNow asks for a backup outside the schedule.
func (d *Daemon) BackupNow() { d.locked(func() { d.request = &BackupOptions{} }) }

// Reload uses new settings from the next job on. On an error the old ones stay.
func (d *Daemon) Reload(cfg *config.Config) error {
	old := d.current()
	needsRestart := cfg.Name != old.cfg.Name || cfg.Store != old.cfg.Store || cfg.Listen != old.cfg.Listen
	if needsRestart {
		return errors.New("changing name, store or listen takes a restart")
	}
	if err := checkSecrets(cfg); err != nil {
		return err
	}
	d.locked(func() {
		d.agent = old.withConfig(cfg)
		if cfg.Schedule.String() != old.cfg.Schedule.String() {
			d.schedule.planAfter(d.schedule.lastBackup, cfg)
		}
		d.schedule.nextCatchUp = old.now() // There may be a new target.
	})
	wake.Send(d.reloaded)
	return nil
}

// Run works until ctx ends, and then for at most stop-timeout more.
func (d *Daemon) Run(ctx context.Context) {
	// Backups and the journal run under work, and get time to finish. The rest runs under
	// upkeep, and ends at once.
	work, abandon := context.WithCancelCause(context.WithoutCancel(ctx))
	defer abandon(errStopping)
	upkeep, endUpkeep := context.WithCancelCause(work)
	d.start(ctx, upkeep)
	stopJournal := make(chan struct{})
	var journal sync.WaitGroup
	journal.Go(func() { d.keepJournal(work, stopJournal) })

	ticker := time.Tick(tickEvery)
	for ctx.Err() == nil {
		d.tick(work, upkeep)
		select {
		case <-ctx.Done():
		case <-ticker:
		}
	}

	a := d.current()
	a.log.Info("stopping")
	deadline := time.AfterFunc(a.cfg.StopTimeout, func() { abandon(errStopping) })
	defer deadline.Stop()
	endUpkeep(errStopping)
	if a.cfg.BackupOnStop {
		d.backUpOnStop(work, a)
	}
	close(stopJournal)
	journal.Wait()
	d.jobs.Wait()
	d.server.Reset()
}

// start finds the newest backup, which decides whether one is due at once.
func (d *Daemon) start(ctx, upkeep context.Context) {
	a := d.current()
	now := a.now()
	saved := a.work.ReadState()
	r := a.openAll()
	_ = r.Local().List(ctx) // The place's status has the error.
	d.jobs.Go(func() {
		defer close(d.listed)
		defer r.Close()
		_ = r.List(upkeep)
		if upkeep.Err() == nil {
			a.updateStatus(upkeep, r)
			d.remember(upkeep, r)
		}
	})
	// A new pod asks the targets, but does not wait out a dead one.
	if len(r.Local().Backups()) == 0 {
		d.awaitListing(ctx, 5*time.Second)
	}
	lastBackup := history.Latest(r.IDs(), now).Time()
	d.locked(func() { d.schedule = newTimetable(now, lastBackup, saved, d.agent.cfg) })
	a.log.Info("started", "name", a.cfg.Name, "schedule", a.cfg.Schedule.String(), "version", a.env.Version)
}

func (d *Daemon) awaitListing(ctx context.Context, atMost time.Duration) {
	select {
	case <-d.listed:
	case <-ctx.Done():
	case <-time.After(atMost):
	}
}

// remember keeps a job's view of the backups.
func (d *Daemon) remember(ctx context.Context, r *repo.Repo) {
	backups := r.Describe(ctx)
	d.locked(func() { d.backups = backups })
}
