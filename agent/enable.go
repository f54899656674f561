package agent

import (
	"context"
	"errors"
	"fmt"

	"redoubt/internal/redis/source"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/usage"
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
	}
	if from.Offline || a.cfg.Cluster {
		return nil, usage.Errorf("name one server, with --redis")
	}
	made, backupErr := a.Backup(ctx, BackupOptions{take: source.TakeFresh, anyRole: true})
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
