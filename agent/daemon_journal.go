package agent

import (
	"context"
	"sync"

	"redoubt/internal/job/follow"
	"redoubt/internal/redis/replica"
	"redoubt/internal/redis/source"
	"redoubt/internal/watch/alert"
)

// keepJournal follows while the settings say so, anew after each reload.
func (d *Daemon) keepJournal(work context.Context, stop <-chan struct{}) {
	for stopping := false; !stopping; {
		a := d.current()
		end := make(chan struct{})
		shipping, abandonTargets := context.WithCancel(work)
		var following sync.WaitGroup
		if a.cfg.Follow {
			scheduler := journalScheduler{daemon: d, agent: a, work: work}
			options := a.followOptions()
			options.Monitor = &d.journal
			following.Go(func() { follow.Run(work, shipping, end, options, scheduler) })
		}
		d.jobs.Go(func() { a.endJournalAlerts(work) })
		select {
		case <-stop:
			stopping = true
		case <-d.reloaded:
			d.server.Reset()
			// The next follower must not wait for this one's targets, which may hang.
			abandonTargets()
		}
		close(end)
		following.Wait()
		abandonTargets()
	}
}

func (a *Agent) followOptions() follow.Options {
	o := follow.Options{
		Work:        a.work,
		Repo:        a.repoOptions(),
		Local:       a.place(a.cfg.Local),
		Source:      a.sourceOptions,
		Packer:      a.packer,
		Keyring:     a.keyring(),
		Fsync:       a.cfg.AppendFsync,
		ShipEvery:   a.cfg.ShipEvery,
		StopTimeout: a.cfg.StopTimeout,
		ServerGrace: serverGrace,
		Limits: follow.Limits{
			Size:              a.cfg.JournalLimit,
			RewritePercentage: a.cfg.RewritePercentage,
			RewriteMinSize:    a.cfg.RewriteMinSize,
			ShrinkLimit:       a.cfg.ShrinkLimit,
		},
		PinLossFor: a.lossPinPeriod(),
		Log:        a.log,
		Alert:      func(ctx context.Context, finding alert.Finding) { a.notifier().Report(ctx, finding) },
	}
	for _, target := range a.cfg.Targets {
		if target.TakesJournal() {
			o.Targets = append(o.Targets, a.place(target))
		}
	}
	return o
}

// endJournalAlerts ends the alerts of places that no longer get a journal.
func (a *Agent) endJournalAlerts(ctx context.Context) {
	report := a.newReporter()
	for _, open := range a.notifier().Open() {
		place := a.cfg.Place(open.Place)
		optedOut := place != nil && !place.TakesJournal()
		getsNoJournal := optedOut || !a.cfg.Follow
		if open.Kind == alert.JournalBehind && getsNoJournal {
			report.Resolve(open.Kind, open.Place)
		}
	}
	report.Send(ctx)
}

// journalScheduler is the daemon as a follow.Scheduler, for one configuration.
type journalScheduler struct {
	daemon *Daemon
	agent  *Agent
	// work outlives the follower's session, as a backup that has its snapshot must.
	work context.Context
}

func (s journalScheduler) BackUp(session context.Context, take replica.Take) error {
	// Both take and the end of the capture report here, and the first of them counts.
	taken := make(chan error, 2)
	// Until it has its snapshot, the backup ends with the follower's session.
	ctx, cancel := context.WithCancelCause(s.work)
	detach := context.AfterFunc(session, func() { cancel(errStopping) })
	options := BackupOptions{
		take: func(ctx context.Context, o source.Options) (*source.Snapshot, error) {
			snap, err := take(ctx, o)
			detach()
			taken <- err
			return snap, err
		},
		anyRole:    true,
		onCaptured: func(err error) { taken <- err },
	}
	s.daemon.locked(func() { s.daemon.startBackup(ctx, s.agent, options) })
	return <-taken
}

func (s journalScheduler) RequestSnapshot(why string) {
	d := s.daemon
	d.mu.Lock()
	defer d.mu.Unlock()
	underWay := d.capturing > 0 || d.request != nil
	if underWay || d.lastCaptureFailed || d.server.OnStandby() {
		return
	}
	s.agent.log.Info("taking a snapshot", "reason", why)
	d.request = &BackupOptions{take: source.TakeFresh, forJournal: true}
}

func (s journalScheduler) RequestCatchUp() {
	s.daemon.locked(func() { s.daemon.schedule.nextCatchUp = s.agent.now() })
}

func (s journalScheduler) FirstContact() {
	s.daemon.locked(func() { s.daemon.awaitJournal = false })
}

func (s journalScheduler) TakingSnapshot() (taking bool) {
	s.daemon.locked(func() { taking = s.daemon.capturing > 0 })
	return taking
}

func (s journalScheduler) StoreVersion() (version int) {
	s.daemon.locked(func() { version = s.daemon.storeVersion })
	return version
}
