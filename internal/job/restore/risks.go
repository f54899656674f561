package restore

import (
	"context"
	"os"
	"time"

	"redoubt/internal/ctxio"
	"redoubt/internal/format/aof"
	"redoubt/internal/format/rdb"
	"redoubt/internal/warning"
)

// findRisks reads an AOF for what a server might load differently from a replay.
func findRisks(ctx context.Context, data Data, now time.Time) (risks aof.Risks, _ error) {
	file, err := os.Open(data.Path)
	if err != nil {
		return risks, err
	}
	defer file.Close()
	visit := func(item *aof.Item, _, _ aof.Point) { risks.Add(item, now) }
	content, err := aof.Walk(ctxio.Reader(ctx, file), rdb.Options{Now: now}, true, visit)
	risks.PastExpiry = risks.PastExpiry || content.Expired > 0
	risks.FieldExpiries = risks.FieldExpiries || content.HasFieldExpiries()
	return risks, err
}

// needsReplay reports whether a server that loads the AOF could end up with wrong data.
func needsReplay(risks aof.Risks) bool { return risks.FieldExpiries || risks.ClusterCommand != "" }

// explainRisks warns of what may happen to data that is delivered as an AOF.
func explainRisks(risks aof.Risks) (warnings warning.List) {
	if risks.PastExpiry {
		warnings.Addf("some keys may be past their expiry, and the server will drop those as it loads; " +
			"they could not be counted in an AOF; --ttl shift or drop keeps those that were alive")
	}
	if risks.FieldExpiries {
		warnings.Addf("the AOF has expiries of hash fields, which Redis judges by today's clock as it loads, " +
			"so fields may be lost or wrong; restore with --server-binary for exact data")
	}
	if risks.ClusterCommand != "" {
		warnings.Addf("the AOF has a %s command, which only a cluster node runs; "+
			"any other server passes over it, and keeps the keys that it deleted", risks.ClusterCommand)
	}
	return warnings
}
