package source

import (
	"context"

	"redoubt/internal/redis/conn"
	"redoubt/internal/repo/catalog"
)

// LoadedPosition is the position of the dump that a primary loaded when it started. It is nil
// if the dump cannot be seen from here, has been replaced since, or records no position.
func LoadedPosition(ctx context.Context, s *conn.Server, o Options, info conn.Info) *catalog.Position {
	if info["aof_enabled"] == "1" || info.IsReplica() {
		return nil
	}
	at, err := locate(ctx, s, o)
	if err != nil {
		return nil
	}
	dump, err := openDump(at.dumpPath(), File)
	if err != nil {
		return nil
	}
	defer dump.Close()
	header := dump.header()
	// The uptime counts whole seconds, so a dump of the first second needs its ID as a witness.
	savedByThisRun := header.Created.Unix() > startSecond(info) || header.ReplID == info["master_replid"]
	if header.ReplID == "" || savedByThisRun {
		return nil
	}
	return &catalog.Position{ID: header.ReplID, Offset: header.ReplOffset, DB: header.ReplDB}
}
