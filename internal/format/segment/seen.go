package segment

import "time"

// This file has what a follower sees of the server while it writes the journal.

// KeyCount is one look at a server that is being followed.
type KeyCount struct {
	Line string
	// At is no later than the moment of the count, and Offset is the stream's offset at that moment.
	At     time.Time
	Offset int64
	// Expiring counts those of the Keys that may expire.
	Keys, Expiring int64
	// Expired is the server's running total of expiries.
	Expired int64
	// Databases has the keys of each database. It may be nil.
	Databases map[int]int64
	// Unread is how much of the stream before Offset the follower had yet to read. It may hold flushes.
	Unread int64
}

// SeenFlush is a flush that has arrived in the stream.
type SeenFlush struct {
	At time.Time
	// Offset is just before the flush, and Written is the offset after the last write before it.
	Offset, Written int64
	// All is set for FLUSHALL, and DB is the database that was selected.
	All bool
	DB  int
}
