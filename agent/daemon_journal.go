package agent

import (
	"context"
	"sync"

	"redoubt/internal/redis/replica"
	"redoubt/internal/redis/source"
	"redoubt/internal/watch/alert"
)

// This file is where the daemon and the journal's keeper meet.

// keepJournal follows while the settings say so, anew after each reload.
func (d *Daemon) keepJournal(work context.Context, stop <-chan struct{}) {
	for stopping := false; !stopping; {
		a, end := d.current(), make(chan struct{})
		// The next follower must not wait for this one's targets, which may hang.
		shipping, abandon := context.WithCancel(work)
		var following sync.WaitGroup
		if a.cfg.Follow {
			following.Go(func() { d.follow(work, shipping, a, end) })
		}
		d.jobs.Go(func() { a.endJournalAlerts(work) })
		select {
		case <-stop:
			stopping = true
		case <-d.reloaded:
			d.server.reset()
			abandon()
		}
		close(end)
		following.Wait()
		abandon()
	}
}

func (d *Daemon) journalSettled() { d.locked(func() { d.awaitJournal = false }) }

func (d *Daemon) catchUpSoon() { d.locked(func() { d.catchUpAt = d.agent.now() }) }

// backupFrom makes a backup of the follower's own snapshot, so that the server
// need not fork twice. It returns once the snapshot has been received.
func (d *Daemon) backupFrom(ctx, work context.Context, a *Agent, take replica.Take) error {
	taken := make(chan error, 2)
	// Until it has the lock, the backup ends with the follower's session.
	backup, cancel := context.WithCancelCause(work)
	detach := context.AfterFunc(ctx, func() { cancel(errStopping) })
	d.locked(func() {
		d.startBackup(backup, a, BackupOptions{
			take: func(ctx context.Context, o source.Options) (*source.Snapshot, error) {
				snap, err := take(ctx, o)
				detach()
				taken <- err
				return snap, err
			},
			anyRole:  true,
			captured: func(err error) { taken <- err },
		})
	})
	return <-taken
}

// endJournalAlerts ends those of places that no longer get a journal.
func (a *Agent) endJournalAlerts(ctx context.Context) {
	j := a.openPlaces()
	for _, open := range a.notifier().Open() {
		if p := a.cfg.Place(open.Place); open.Kind == alert.JournalBehind && (!a.cfg.Follow || p != nil && !p.TakesJournal()) {
			j.find(open.Kind, open.Place, "")
		}
	}
	j.report(ctx)
}

// rebase asks for a snapshot that records its position in the stream, unless
// one is under way or has just failed.
func (d *Daemon) rebase(a *Agent, why string) {
	d.locked(func() {
		if d.capturing == 0 && !d.lastFailed && !d.server.standby.Load() && d.request == nil {
			a.log.Info("taking a snapshot", "reason", why)
			d.request = &BackupOptions{take: takeFresh}
		}
	})
}

func (d *Daemon) takingSnapshot() (busy bool) {
	d.locked(func() { busy = d.capturing > 0 })
	return busy
}

// progress changes whenever a backup has changed the local store.
func (d *Daemon) progress() (n int) {
	d.locked(func() { n = d.steps })
	return n
}
