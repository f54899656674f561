package agent

import (
	"context"
	"errors"
	"fmt"

	"redoubt/internal/catalog"
	"redoubt/internal/config"
	"redoubt/internal/source"
)

// EnableAOFResult describes a server's switch to AOF.
type EnableAOFResult struct {
	Backup catalog.ID `json:"backup"`
	*source.Switched
}

// EnableAOF backs a live server up, and then switches it to AOF.
func (a *Agent) EnableAOF(ctx context.Context) (*EnableAOFResult, error) {
	from, err := a.sourceOptions()
	if err != nil {
		return nil, err
	} else if from.Offline || a.cfg.Cluster {
		return nil, config.Errorf("name one server, with --redis")
	}
	made, backupErr := a.Backup(ctx, BackupOptions{take: takeFresh, anyRole: true})
	if made == nil {
		return nil, fmt.Errorf("nothing was changed, since the backup failed: %w", backupErr)
	}
	switched, err := source.EnableAOF(ctx, from)
	if switched == nil {
		return nil, err
	}
	if err == nil && errors.Is(backupErr, ErrIncomplete) {
		err = backupErr
	}
	return &EnableAOFResult{made.ID, switched}, err
}

// takeFresh overrides the sources that may be old, or record no position in the
// stream of writes.
func takeFresh(ctx context.Context, o source.Options) (*source.Snapshot, error) {
	if o.Method == source.File || o.Method == source.AOF {
		o.Method = source.Auto
	}
	return source.Take(ctx, o)
}
