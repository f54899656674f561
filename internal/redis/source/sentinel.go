package source

import (
	"context"
	"errors"
	"time"

	"redoubt/internal/redis/conn"
)

// maxSnapshotTries is small, because each try may make a server fork.
const maxSnapshotTries = 3

// takeFromGroup takes a snapshot from a Sentinel group. It carries on across a failover,
// with whichever node is suitable then.
func takeFromGroup(ctx context.Context, o Options) (*Snapshot, error) {
	tries := 0
	deadline := time.Now().Add(conn.FailoverTime)
	for {
		server, err := conn.DialReplica(ctx, o.Address)
		if err != nil && !failoverMayHelp(ctx, o.Address, err) {
			return nil, err
		}
		if err == nil {
			var snap *Snapshot
			snap, err = takeFromServer(ctx, server, o)
			_ = server.Close() // The snapshot does not need the connection.
			if err == nil {
				return snap, nil
			}
			tries++
			if tries == 1 {
				// The first try may have taken long, and a failover may only begin now.
				deadline = time.Now().Add(conn.FailoverTime)
			}
		}
		if tries == maxSnapshotTries || time.Now().After(deadline) {
			return nil, err
		}
		o.Log.Debug("asking the Sentinels again", "error", err)
		select {
		case <-ctx.Done():
			return nil, err
		case <-time.After(time.Second):
		}
	}
}

// failoverMayHelp reports whether the Sentinels answer, and only their primary is out of reach.
func failoverMayHelp(ctx context.Context, group conn.Address, dialErr error) bool {
	return group.SentinelsAnswer(ctx) && errors.Is(dialErr, conn.ErrUnreachable)
}
