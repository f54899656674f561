package agent

import (
	"context"
	"time"

	"redoubt/internal/job/inspect"
	"redoubt/internal/redis/conn"
	"redoubt/internal/repo"
)

// Overview asks no target. Just after the start it waits a moment for the first
// listing, so that its figures are right.
func (d *Daemon) Overview(ctx context.Context) Overview {
	d.awaitListing(ctx, 3*time.Second)
	a := d.current()
	saved := a.work.ReadState()
	o := Overview{
		Name:         a.cfg.Name,
		Version:      a.env.Version,
		ConfigFile:   a.cfg.File,
		Now:          a.now(),
		Schedule:     a.cfg.Schedule.String(),
		Backup:       saved.Backup,
		Scrub:        saved.Scrub,
		Drill:        saved.Drill,
		JournalDrill: saved.JournalDrill,
		Unpack:       saved.Unpack,
		Alerts:       a.notifier().Open(),
	}
	d.locked(func() {
		o.NextBackup = d.schedule.nextBackup
		o.Backups = d.backups
	})
	if a.cfg.Follow {
		d.describeJournal(ctx, a, &o)
	}
	for _, p := range a.allPlaces() {
		state := *saved.Place(p.Name)
		state.Status = inspect.StatusNow(p.Name, state.Status, o.Now)
		o.Places = append(o.Places, state)
	}
	return o
}

// describeJournal adds the windows and the lags, from the local store and its working files.
func (d *Daemon) describeJournal(ctx context.Context, a *Agent, o *Overview) {
	r := a.openLocal()
	defer r.Close()
	a.newReporter().Warn(r.OpenUnsealed())
	_ = r.List(ctx) // The place's status has the error.
	o.Windows = repo.Windows(r.Describe(ctx))
	journal, _ := r.Journal(ctx) // A scrub reports what cannot be read.
	o.Following, o.JournalLag = d.journal.Lag(journal, o.Now)
}

// ServerInfo is the server's INFO. It is nil, with no error, if the settings
// name no server.
func (d *Daemon) ServerInfo(ctx context.Context) (conn.Info, error) {
	from, err := d.current().sourceOptions()
	if err != nil || from.Offline {
		return nil, err
	}
	server, err := conn.Dial(ctx, from.Address)
	if err != nil {
		return nil, err
	}
	defer server.Close()
	return server.ReadInfo(ctx)
}
