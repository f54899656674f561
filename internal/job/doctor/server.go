package doctor

import (
	"context"

	"redoubt/internal/diagnosis"
	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/replica"
	"redoubt/internal/redis/source"
)

// Server tries all that a snapshot needs, and with follow all that the journal needs.
func Server(ctx context.Context, from source.Options, follow bool) diagnosis.List {
	checks := source.Diagnose(ctx, from)
	direct := !from.Offline && from.Address.Sentinel == nil
	if direct && checks.Failures() == 0 {
		if _, err := cluster.ReadAt(ctx, from.Address); err == nil {
			checks.Warn("cluster", "this server is one node of a cluster, so a backup holds one shard",
				"set cluster, unless each shard has an agent of its own")
		}
	}
	if follow {
		checks = append(checks, replica.Diagnose(ctx, from)...)
	}
	return checks
}

// Cluster tries every primary, and shows only what is wrong with each.
func Cluster(ctx context.Context, from source.Options) (checks diagnosis.List) {
	layout, _, err := cluster.ReadSettled(ctx, from.Address)
	checks.Try("cluster", err, "every slot has an owner, and none is moving",
		"docs/clusters.md has the ACL; `redis-cli --cluster check` looks further")
	if err != nil {
		return checks
	}
	for _, shard := range layout.Shards {
		for _, check := range source.Diagnose(ctx, from.ForShard(shard.Address)) {
			if check.Status != diagnosis.OK {
				check.Topic += " of " + shard.Address.String()
				checks = append(checks, check)
			}
		}
	}
	return checks
}
