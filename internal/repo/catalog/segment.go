package catalog

import (
	"fmt"
	"regexp"
	"strconv"

	"redoubt/internal/format/segment"
	"redoubt/retention"
)

// Journal is the directory of the journal's segments. Its files are named, committed
// and shipped like those of a tier, under the IDs that Span.ID makes.
const Journal retention.Tier = "journal"

// Span is the part of the write stream that a segment holds. A line is one
// unbroken stream, named for the moment of the full sync that began it.
type Span struct {
	Line       ID
	Start, End int64
}

var spanPattern = regexp.MustCompile(`^(\d{8}T\d{6}Z-[0-9a-f]{4})-([0-7][0-9a-f]{15})-([0-7][0-9a-f]{15})$`)

// ID names the segment. IDs sort in the order of the stream.
func (s Span) ID() ID { return ID(fmt.Sprintf("%s-%016x-%016x", s.Line, s.Start, s.End)) }

// Span is the reverse of Span.ID. It returns false for a backup's ID.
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

// SpanOf is the part of the stream that was scanned. Its Line is empty unless
// the scan found a valid line ID.
func SpanOf(scanned *segment.Scanned) Span {
	line, _ := ParseID(scanned.Line)
	return Span{Line: line, Start: scanned.Start, End: scanned.End}
}

// Contains reports whether all of other lies in s.
func (s Span) Contains(other Span) bool {
	coversOffsets := s.Start <= other.Start && other.End <= s.End
	return s.Line == other.Line && coversOffsets
}
