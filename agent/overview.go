package agent

import (
	"context"
	"fmt"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/redis/conn"
	"redoubt/internal/watch/alert"
)

// Overview is what a daemon knows, for its status page and its metrics.
type Overview struct {
	Name, Version string
	// ConfigFile is empty if the settings come from flags and variables alone.
	ConfigFile string
	Now        time.Time
	Schedule   string
	// NextBackup is zero if none is scheduled.
	NextBackup           time.Time
	Backup, Scrub, Drill Runs
	// Places has the local store first.
	Places []PlaceState
	// Backups are sorted oldest first.
	Backups []Listed
	// Windows are the local journal's, oldest first.
	Windows []Window
	Alerts  []alert.Event
}

// remember keeps a job's view of the backups, so that no page costs a request.
func (d *Daemon) remember(ctx context.Context, j *job) {
	backups := j.describeAll(ctx)
	d.locked(func() { d.backups = backups })
}

// Overview asks no target. Just after the start it waits a moment for the first
// listing, so that its figures are right.
func (d *Daemon) Overview(ctx context.Context) Overview {
	select {
	case <-d.surveyed:
	case <-ctx.Done():
	case <-time.After(3 * time.Second):
	}
	a := d.current()
	saved := a.readState()
	o := Overview{
		Name: a.cfg.Name, Version: a.env.Version, ConfigFile: a.cfg.File, Now: a.now(), Schedule: a.cfg.Schedule.String(),
		Backup: saved.Backup, Scrub: saved.Scrub, Drill: saved.Drill, Alerts: a.notifier().Open(),
	}
	d.locked(func() { o.NextBackup, o.Backups = d.due, d.backups })
	if a.cfg.Follow {
		local := a.openPlaces(a.cfg.Local)
		defer local.close()
		local.openUnsealed()
		_ = local.listAll(ctx) // the place's status has the error
		o.Windows = Windows(local.describeAll(ctx))
	}
	for _, settings := range a.allPlaces() {
		p := *saved.place(settings.Name)
		s := &p.Status
		if s.Place == "" {
			s.Place, s.Problem = settings.Name, "it has not been asked yet"
		}
		// The data has aged since the place was last listed.
		if age := o.Now.Sub(s.DataTime); s.OK && s.Newest != "" && age.Seconds() > float64(s.MaxAgeSeconds) {
			s.OK, s.Problem = false, fmt.Sprintf("its newest data is %s old", human.Duration(age))
		}
		o.Places = append(o.Places, p)
	}
	return o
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
