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
	// has started from a dump. That dump may be of an earlier history than the journal's, as at a
	// second crash with no save in between. Offsets go on from one history to the next.
	if nextOffset := info.Int("second_repl_offset"); nextOffset > 0 {
		return nextOffset-1 < j.written
	}
	loaded := source.LoadedPosition(ctx, s.server, o, info)
	return loaded != nil && loaded.ID == j.history && loaded.Offset < j.written
}
