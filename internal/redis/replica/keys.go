package replica

import (
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/format/segment"
	"redoubt/internal/redis/conn"
	"redoubt/internal/repo/catalog"
)

// This file tells the follower's owner what happens to the server's keys.

// KeyCount is one look at the server.
type KeyCount struct {
	Line catalog.ID
	// At is no later than the moment of the count, and Offset is the stream's offset at that moment.
	At     time.Time
	Offset int64
	Keys   int64
	// Expired is the server's running total of keys that have expired.
	Expired int64
}

// Flush is a flush that has arrived in the stream.
type Flush struct {
	At time.Time
	// Offset is just before the flush, and Written is the offset after the last write before it.
	Offset, Written int64
	// All is set for FLUSHALL.
	All bool
}

// census is what the journal notes of a KeyCount.
type census struct{ keys, expired int64 }

func censusOf(info conn.Info) census {
	keys, _ := info.Keys()
	return census{keys: keys, expired: info.Int("expired_keys")}
}

func (c census) notes() []byte {
	return append(aof.Annotation(segment.NoteKeys, c.keys), aof.Annotation(segment.NoteExpired, c.expired)...)
}

// countAtStart gives the count at the journal's end. Keys may have gone while the link was down.
func (s *stream) countAtStart(at time.Time) {
	s.line = s.journal.line
	s.count(s.journal.census, s.journal.offset, at)
}

func (s *stream) count(c census, offset int64, at time.Time) {
	s.census.Store(&c)
	s.Counted(KeyCount{Line: s.line, At: at, Offset: offset, Keys: c.keys, Expired: c.expired})
}

// noteFlush looks at a write before the journal's position moves past it.
func (s *stream) noteFlush(item *aof.Item) {
	if segment.IsFlush(item) {
		// A command in a transaction has the time stamp of the transaction's start.
		stamp := time.Unix(s.journal.lastStamp, 0)
		s.Flushed(Flush{At: stamp, Offset: s.journal.offset, Written: s.lastChange, All: item.Is("FLUSHALL")})
	} else if item.Verb == aof.Write {
		s.lastChange = s.scanner.At.Offset
	}
}
