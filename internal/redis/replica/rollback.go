package replica

import (
	"context"

	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
)

// wentBack reports whether the server's data branches off from the journal's history before
// the journal's last write. The server has then lost writes, and has not merely run ahead.
func (s *stream) wentBack(ctx context.Context, o source.Options, info conn.Info) bool {
	j := s.journal
	if j.line == "" || j.history == info["master_replid"] {
		return false
	}
	// A promoted replica says where it branched off. From Redis 7.0 on, so does a primary that
	// has started from a dump.
	if j.history == info["master_replid2"] {
		lastShared := info.Int("second_repl_offset") - 1
		return lastShared < j.written
	}
	loaded := source.LoadedPosition(ctx, s.server, o, info)
	return loaded != nil && loaded.ID == j.history && loaded.Offset < j.written
}
