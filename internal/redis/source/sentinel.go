package source

import (
	"context"
	"errors"
	"time"

	"redoubt/internal/redis/conn"
)

// takeFromGroup carries on across a failover, with whichever node is fit then.
func takeFromGroup(ctx context.Context, o Options) (snap *Snapshot, err error) {
	for tries, deadline := 0, time.Now().Add(conn.FailoverTime); ; {
		var server *conn.Server
		if server, err = conn.DialReplica(ctx, o.Address); err == nil {
			snap, err = take(ctx, server, o)
			_ = server.Close() // the snapshot does not need it
			if tries++; tries == 1 {
				deadline = time.Now().Add(conn.FailoverTime)
			}
		} else if !o.Address.SentinelsAnswer(ctx) || !errors.Is(err, conn.ErrUnreachable) {
			return nil, err
		}
		// Each try may make a server fork.
		if err == nil || tries == 3 || time.Now().After(deadline) {
			return snap, err
		}
		o.Log.Debug("asking the Sentinels again", "error", err)
		select {
		case <-ctx.Done():
			return nil, err
		case <-time.After(time.Second):
		}
	}
}
