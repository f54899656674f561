package doctor

import (
	"context"
	"fmt"
	"time"

	"redoubt/internal/diagnosis"
	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/replica"
	"redoubt/internal/redis/source"
)

// lookTimeout is how long one group of checks waits for a server that is busy or loading.
const lookTimeout = 15 * time.Second

func withLookTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, lookTimeout, fmt.Errorf("gave up after %v", lookTimeout))
}

// Server tries all that a snapshot needs, and with follow all that the journal needs.
func Server(ctx context.Context, from source.Options, follow bool) diagnosis.List {
	checks := source.Diagnose(ctx, from)
	ctx, cancel := withLookTimeout(ctx)
	defer cancel()
	direct := !from.Offline && from.Address.Sentinel == nil
	if direct && checks.Failures() == 0 && isClusterNode(ctx, from.Address) {
		checks.Warn("cluster", "this server is one node of a cluster, so a backup holds one shard",
			"set cluster, unless each shard has an agent of its own")
	}
	if follow {
		checks = append(checks, replica.Diagnose(ctx, from)...)
	}
	return checks
}

func isClusterNode(ctx context.Context, address conn.Address) bool {
	server := conn.Connect(address)
	defer server.Close()
	info, _ := server.Ready(ctx) // The other checks report a failure.
	return info["cluster_enabled"] == "1"
}

// Cluster tries every primary, and shows only what is wrong with each.
func Cluster(ctx context.Context, from source.Options) (checks diagnosis.List) {
	finder := cluster.Finder{Seed: from.Address, Timeout: withLookTimeout}
	state, err := finder.Settle(ctx)
	checks.Try("cluster", err, "every slot has an owner, and none is moving",
		"docs/clusters.md has the ACL; `redis-cli --cluster check` looks further")
	if err != nil {
		return checks
	}
	if open := state.OpenSlots(); len(open) > 0 {
		checks.Warn("cluster", fmt.Sprintf("the slots %s are left migrating, so a set takes their keys from both nodes", open),
			"`redis-cli --cluster fix` ends the migration")
	}
	for _, primary := range state.Primaries {
		for _, check := range source.Diagnose(ctx, from.ForShard(primary.Address)) {
			if check.Status != diagnosis.OK {
				check.Topic += " of " + primary.Address.String()
				checks = append(checks, check)
			}
		}
	}
	return checks
}
