package segment

import "time"

// Summary is what a segment's manifest says of its content.
type Summary struct {
	// First and Last are when the first and last write were received.
	First time.Time `json:"first"`
	Last  time.Time `json:"last"`
	// Writes counts the commands that change data. Flushes are not included.
	Writes int64 `json:"writes"`
	// Written is the offset after the last write. Pings may have taken the segment's end beyond it.
	// The first release left it out.
	Written int64 `json:"written,omitempty"`
	// Histories are the server's replication IDs. A failover starts a new ID.
	Histories []History `json:"histories"`
	Flushes   []Flush   `json:"flushes,omitempty"`
	// Late lists the periods whose writes were received, and stamped, only at the period's end.
	Late []Period `json:"late,omitempty"`
	// Level counts the rounds of merging that made this segment.
	Level int `json:"level,omitempty"`
}

// History is the range of offsets that belongs to one replication ID.
type History struct {
	ID    string `json:"id"`
	Start int64  `json:"start"`
	End   int64  `json:"end"`
}

// Flush is a FLUSHALL or FLUSHDB, or the first of several in a row.
type Flush struct {
	Time    time.Time `json:"time"`
	Command string    `json:"command"`
	DB      int       `json:"db"`
	// Offset is just before the flush, or before its transaction.
	Offset int64 `json:"offset"`
	// Writes counts the segment's writes before the flush.
	Writes int64 `json:"writes"`
}

// Period is a stretch of time.
type Period struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
}
