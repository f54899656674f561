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
	var deadline time.Time
	for {
		server, err := conn.DialReplica(ctx, o.Address)
		if err != nil && !failoverMayHelp(ctx, o.Address, err) {
			return nil, err
		}
		if err == nil {
			var snap *Snapshot
			snap, err = takeFromNode(ctx, server, o)
			if err == nil {
				return snap, nil
			}
			tries++
			deadline = time.Time{}
		}
		// A wait or a try may have taken long, and a failover may only begin now.
		if deadline.IsZero() {
			deadline = time.Now().Add(conn.FailoverTime)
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

// takeFromNode gives up on a node that hangs as soon as the Sentinels do.
func takeFromNode(ctx context.Context, node *conn.Server, o Options) (*Snapshot, error) {
	defer node.Close() // The snapshot does not need the connection.
	ctx, stop := o.Address.WatchNode(ctx, node)
	defer stop()
	return takeFromServer(ctx, node, o)
}

// failoverMayHelp reports whether the Sentinels answer, and only their primary is out of reach.
// A primary that hangs has had its time for a failover already.
func failoverMayHelp(ctx context.Context, group conn.Address, dialErr error) bool {
	return errors.Is(dialErr, conn.ErrUnreachable) && group.SentinelsAnswer(ctx)
}
