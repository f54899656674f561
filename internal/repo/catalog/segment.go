package catalog

import (
	"fmt"
	"regexp"
	"strconv"
	"time"

	"redoubt/retention"
)

// Journal is the directory of the write log. Its files are named, committed and
// shipped like a tier's, under IDs that Span makes.
const Journal retention.Tier = "journal"

// Span is the part of the write stream that a segment holds. A line is one
// unbroken stream, named for the moment of the full sync that began it.
type Span struct {
	Line       ID
	Start, End int64
}

var spanPattern = regexp.MustCompile(`^(\d{8}T\d{6}Z-[0-9a-f]{4})-([0-7][0-9a-f]{15})-([0-7][0-9a-f]{15})$`)

// ID names the segment. Names sort in the order of the stream.
func (s Span) ID() ID { return ID(fmt.Sprintf("%s-%016x-%016x", s.Line, s.Start, s.End)) }

// Span is the reverse of Span.ID. It fails for a backup's ID.
func (id ID) Span() (s Span, ok bool) {
	m := spanPattern.FindStringSubmatch(string(id))
	if m == nil {
		return s, false
	}
	s.Line = ID(m[1])
	s.Start, _ = strconv.ParseInt(m[2], 16, 64)
	s.End, _ = strconv.ParseInt(m[3], 16, 64)
	return s, s.Start < s.End
}

// Contains reports whether all of other lies in s.
func (s Span) Contains(other Span) bool {
	return s.Line == other.Line && s.Start <= other.Start && other.End <= s.End
}

// Segment is what a segment's manifest says of its content.
type Segment struct {
	// First and Last are when the first and last write were received.
	First time.Time `json:"first"`
	Last  time.Time `json:"last"`
	// Writes counts the commands that change data, flushes apart.
	Writes int64 `json:"writes"`
	// Histories are the server's replication IDs; a failover starts a new one.
	Histories []History `json:"histories"`
	Flushes   []Flush   `json:"flushes,omitempty"`
	// Late are times whose writes were received, and stamped, only at their end.
	Late []Period `json:"late,omitempty"`
	// Level counts the rounds of merging that made this segment.
	Level int `json:"level,omitempty"`
}

// History is the offsets that belong to one replication ID.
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
	// Offset is just before it, or before its transaction.
	Offset int64 `json:"offset"`
	// Writes counts the segment's writes before it.
	Writes int64 `json:"writes"`
}

// Period is a stretch of time.
type Period struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
}
