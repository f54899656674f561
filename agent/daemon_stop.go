package agent

import (
	"context"
	"errors"
	"os"
	"time"

	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
)

// backUpOnStop ships the dump that the server writes as it stops, if it writes one.
func (d *Daemon) backUpOnStop(ctx context.Context, a *Agent) {
	if d.server.OnStandby() {
		return
	}
	from, err := a.sourceOptions()
	if err != nil {
		a.log.Error("no last backup", "error", err)
		return
	}
	// An ordinary sidecar is told to stop together with the server.
	if !from.Offline {
		awaitServerStop(ctx, from, a.cfg.StopTimeout/2)
	}
	dump := d.server.KnownDump().Or(from)
	info, err := os.Stat(dump.Path)
	if err != nil || !info.ModTime().After(a.lastStored()) {
		a.log.Info("no last backup: the server has written no dump since the latest one")
		return
	}
	options := BackupOptions{
		NoPrune: true,
		take:    func(context.Context, source.Options) (*source.Snapshot, error) { return dump.Open() },
	}
	d.locked(func() { d.startBackup(ctx, a, options) })
}

func awaitServerStop(ctx context.Context, from source.Options, atMost time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, atMost)
	defer cancel()
	for ctx.Err() == nil {
		if _, err := source.Know(ctx, from); errors.Is(err, conn.ErrUnreachable) {
			return
		}
		time.Sleep(tickEvery)
	}
}

// lastStored is when the newest local backup was stored, or zero.
func (a *Agent) lastStored() time.Time {
	r := a.openLocal()
	defer r.Close()
	if err := r.List(context.Background()); err != nil {
		return time.Time{}
	}
	backups := r.Local().Backups()
	if len(backups) == 0 {
		return time.Time{}
	}
	data, _ := backups[0].Data()
	return data.ModTime
}
