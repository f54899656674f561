package agent

import (
	"context"

	"redoubt/internal/job/restore"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/warning"
)

// inTurn is a destination that takes its data only while no snapshot runs, since both need
// memory. The download before that holds up no backup.
type inTurn struct {
	restore.Destination
	work *workdir.Dir
}

// Deliver implements restore.Destination.
func (t inTurn) Deliver(ctx context.Context, data []restore.Data) (restore.Delivery, warning.List, error) {
	release, err := t.work.AwaitTurn(ctx)
	if err != nil {
		return restore.Delivery{}, nil, err
	}
	defer release()
	return t.Destination.Deliver(ctx, data)
}
