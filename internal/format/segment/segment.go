// Package segment reads the journal: an AOF whose annotations give each command
// its time and its replication offset.
package segment

import "time"

// The journal's own annotations, beside those that package aof defines.
const (
	// NoteLine names the unbroken stream of writes that the file belongs to.
	NoteLine = "LINE"
	// NoteHistory gives the server's replication ID from here on.
	NoteHistory = "REPLID"
	// NoteLate says that the writes stamped with this second were received late. They were
	// made at some time since the second that the annotation gives.
	NoteLate = "LATE"
	// NoteKeys gives the server's count of keys, which shows if the server comes back empty.
	NoteKeys = "KEYS"
	// NoteExpiring says how many of those keys may expire, and NoteExpired gives the server's running
	// total of expiries. With them, keys that expire can be told from keys that are deleted.
	NoteExpiring = "EXPIRING"
	NoteExpired  = "EXPIRED"
	// NoteWritten gives the offset after the last write, in a file that begins later than that.
	NoteWritten = "WRITTEN"
	// NoteBehind says since when the journal has been catching up, or with 0 that it has caught up.
	NoteBehind = "BEHIND"
)

// stampTime converts the Unix seconds of an annotation.
func stampTime(seconds int64) time.Time { return time.Unix(seconds, 0).UTC() }
