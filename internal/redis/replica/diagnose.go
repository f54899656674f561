package replica

import (
	"context"
	"fmt"

	"redoubt/internal/diagnosis"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
)

// Diagnose checks that the server can be followed, and names the side effects of following
// that cannot be avoided.
func Diagnose(ctx context.Context, o source.Options) (checks diagnosis.List) {
	const (
		topic           = "journal"
		useReplica      = "point --redis at a replica"
		minBacklogBytes = 16 << 20
	)
	// If the server cannot be reached, source.Diagnose has already said why.
	server, err := conn.DialReplica(ctx, o.Address)
	if err != nil {
		return nil
	}
	defer server.Close()
	info, err := server.Ready(ctx)
	if err != nil {
		return nil
	}

	err = server.MaySync(ctx, info)
	checks.Try(topic, err, "PSYNC and REPLCONF are allowed", "docs/journal.md has the ACL")
	if size := info.Int("repl_backlog_size"); size < minBacklogBytes {
		checks.Warn(topic,
			fmt.Sprintf("the server's backlog is %d KiB; more writes than that while the link is down leave a gap", size>>10),
			"raise repl-backlog-size, to 64mb or so")
	}
	if info.IsReplica() {
		return checks
	}
	if hasMinReplicas(info) {
		checks.Warn(topic,
			"min-replicas-to-write counts the journal as a replica, for a fraction of a second after a real one is lost; "+
				"the journal then waits until it is back",
			useReplica)
	}
	checks.Warn(topic,
		"the server lists the journal among its replicas: WAIT, Sentinel and FAILOVER never pick it, "+
			"but FAILOVER with no real replica pauses writes in place of failing",
		"give FAILOVER a TO or a TIMEOUT, or "+useReplica)
	return checks
}
