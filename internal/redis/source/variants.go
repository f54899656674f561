package source

import (
	"context"

	"redoubt/internal/redis/conn"
)

// ForShard is the options for one node of a cluster. It prefers sync, since nodes on one
// machine may share a directory.
func (o Options) ForShard(node conn.Address) Options {
	o.Address = node
	if o.Method == Auto {
		o.Method = Sync
	}
	return o
}

// TakeFresh is Take, but overrides the methods whose data may be old, or that record no
// position in the stream of writes.
func TakeFresh(ctx context.Context, o Options) (*Snapshot, error) {
	if o.Method == File || o.Method == AOF {
		o.Method = Auto
	}
	return Take(ctx, o)
}
