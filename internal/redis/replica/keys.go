package replica

import (
	"slices"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/format/segment"
	"redoubt/internal/redis/conn"
)

// This file tells the follower's owner what happens to the server's keys.

// census is what the journal notes of a KeyCount.
type census struct{ keys, expiring, expired int64 }

func censusOf(info conn.Info) census {
	keys, _ := info.Keys()
	_, expiring := info.KeysByDatabase()
	// A hash goes when its last field expires. Redis and Valkey count those fields under other names.
	expired := info.Int("expired_keys") + info.Int("expired_subkeys") + info.Int("expired_fields")
	return census{keys: keys, expiring: expiring, expired: expired}
}

func (c census) notes() []byte {
	return slices.Concat(
		aof.Annotation(segment.NoteKeys, c.keys),
		aof.Annotation(segment.NoteExpiring, c.expiring),
		aof.Annotation(segment.NoteExpired, c.expired),
	)
}

// countAtStart gives the count at the journal's end. Keys may have gone while the link was down.
func (s *stream) countAtStart(at time.Time) {
	s.line = s.journal.line
	s.Counted(s.noteCensus(s.journal.census, s.journal.offset, at))
}

// count passes on the count in an INFO that was asked for at some time.
func (s *stream) count(info conn.Info, asked time.Time) {
	count := s.noteCensus(censusOf(info), info.Int("master_repl_offset"), asked)
	count.Databases, _ = info.KeysByDatabase()
	count.Unread = max(0, count.Offset-s.received.Load())
	s.Counted(count)
}

func (s *stream) noteCensus(c census, offset int64, at time.Time) segment.KeyCount {
	s.census.Store(&c)
	return segment.KeyCount{Line: string(s.line), At: at, Offset: offset, Keys: c.keys, Expiring: c.expiring, Expired: c.expired}
}

// noteFlush looks at a write before the journal's position moves past it.
func (s *stream) noteFlush(item *aof.Item) {
	if segment.IsFlush(item) {
		// A command in a transaction has the time stamp of the transaction's start.
		stamp := time.Unix(s.journal.lastStamp, 0)
		s.Flushed(segment.SeenFlush{At: stamp, Offset: s.journal.offset, Written: s.lastChange, All: item.Is("FLUSHALL"), DB: s.scanner.At.DB})
	} else if item.Verb == aof.Write {
		s.lastChange = s.scanner.At.Offset
	}
}
