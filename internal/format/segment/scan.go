package segment

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"redoubt/internal/format/aof"
)

// maxListed limits each list in a manifest. The latest entries are kept.
const maxListed = 1000

// Scanned describes a stretch of journal, up to its last safe point.
type Scanned struct {
	// Line names the stream, and Start and End are offsets in that stream.
	Line       string
	Start, End int64
	Summary
	Safe aof.Point
	// Keys is the server's count of keys, as last noted. Expiring and Expired were noted with it.
	Keys, Expiring, Expired int64
	// BehindSince is zero unless the journal was catching up at the end.
	BehindSince time.Time
	// Torn says why the scan stopped before the end. It is nil if the scan reached the end.
	Torn error
}

// History returns the replication ID at the end.
func (s *Scanned) History() string {
	if len(s.Histories) == 0 {
		return ""
	}
	return s.Histories[len(s.Histories)-1].ID
}

// Scan reads a working file, or the plain bytes of one or more segments. It fails only if
// r does. Damage in the content is reported in Torn.
func Scan(r io.Reader) (*Scanned, error) {
	s := &Scanned{}
	scanner := aof.NewScanner(bufio.NewReaderSize(r, aof.BufferSize), aof.Point{})
	for {
		before := scanner.Safe
		item, err := scanner.Next(aof.Nowhere)
		if err != nil {
			return s.finish(scanner.Safe, err)
		}
		if item.Verb == aof.Note {
			s.addNote(item, scanner.At)
		} else if IsFlush(item) {
			s.addFlush(item, before, scanner.At)
		}
		if scanner.Safe.Changes() > before.Changes() {
			s.Written = scanner.Safe.Offset
			s.Last = stampTime(before.Time)
			if s.First.IsZero() {
				s.First = s.Last
			}
		}
	}
}

func (s *Scanned) addNote(item *aof.Item, at aof.Point) {
	name, value := item.Note()
	switch {
	case name == NoteLine && s.Line == "":
		s.Line = value
		s.Start = at.Offset
		s.Written = at.Offset
	case name == NoteHistory && value != s.History():
		s.endHistory(at.Offset)
		s.Histories = appendBounded(s.Histories, History{ID: value, Start: at.Offset})
	case name == NoteKeys:
		s.Keys, _ = strconv.ParseInt(value, 10, 64)
	case name == NoteExpiring:
		s.Expiring, _ = strconv.ParseInt(value, 10, 64)
	case name == NoteExpired:
		s.Expired, _ = strconv.ParseInt(value, 10, 64)
	case name == NoteWritten:
		s.Written, _ = strconv.ParseInt(value, 10, 64)
	case name == NoteBehind:
		s.BehindSince = time.Time{}
		if since, _ := strconv.ParseInt(value, 10, 64); since > 0 {
			s.BehindSince = stampTime(since)
		}
	case name == NoteLate:
		since, _ := strconv.ParseInt(value, 10, 64)
		s.addLate(Period{From: stampTime(since), To: stampTime(at.Time)})
	}
}

// endHistory records where the latest replication ID ends.
func (s *Scanned) endHistory(offset int64) {
	if n := len(s.Histories); n > 0 {
		s.Histories[n-1].End = offset
	}
}

// addLate lists a late period. The period replaces the previous period if both start at the same time.
func (s *Scanned) addLate(period Period) {
	if n := len(s.Late); n > 0 && s.Late[n-1].From.Equal(period.From) {
		s.Late = s.Late[:n-1]
	}
	s.Late = appendBounded(s.Late, period)
}

// oneKeyCommands are the writes that may have a key as their only argument.
var oneKeyCommands = []string{
	"DEL", "UNLINK", "GETDEL", "GETEX", "PERSIST", "INCR", "DECR",
	"LPOP", "RPOP", "SPOP", "ZPOPMIN", "ZPOPMAX", "PFADD", "PFCOUNT", "PFMERGE",
}

// IsFlush reports whether a command is FLUSHALL or FLUSHDB, under any name.
func IsFlush(item *aof.Item) bool { return item.Verb == aof.Flush || isRenamedFlush(item) }

// isRenamedFlush knows a flush that rename-command has given another name. No other write
// has no argument, or only ASYNC or SYNC.
func isRenamedFlush(item *aof.Item) bool {
	if item.Verb != aof.Write || len(item.Args) > 2 {
		return false
	}
	if len(item.Args) == 1 {
		return true
	}
	isMode := bytes.EqualFold(item.Args[1], []byte("ASYNC")) || bytes.EqualFold(item.Args[1], []byte("SYNC"))
	return isMode && !slices.ContainsFunc(oneKeyCommands, item.Is)
}

// addFlush lists a flush, unless there has been no write since the previous flush.
func (s *Scanned) addFlush(item *aof.Item, before, after aof.Point) {
	if n := len(s.Flushes); n > 0 && s.Flushes[n-1].Writes >= after.Writes {
		return
	}
	// The new name of a command is often a secret, and manifests are not encrypted.
	command := "renamed flush"
	if item.Verb == aof.Flush {
		command = strings.ToUpper(string(item.Args[0]))
	}
	s.Flushes = appendBounded(s.Flushes, Flush{
		Time:    stampTime(before.Time),
		Command: command,
		DB:      after.DB,
		Offset:  before.Offset,
		Writes:  after.Writes,
	})
}

// finish ends the scan at the last safe point. stopped is the error that the scanner gave.
func (s *Scanned) finish(safe aof.Point, stopped error) (*Scanned, error) {
	switch {
	case errors.Is(stopped, aof.ErrCut), errors.Is(stopped, aof.ErrSyntax):
		s.Torn = stopped
	case stopped != io.EOF:
		return nil, stopped
	}
	s.Safe = safe
	s.End = safe.Offset
	s.Writes = safe.Writes
	s.endHistory(s.End)
	// A flush in a torn transaction never happened.
	for n := len(s.Flushes); n > 0 && s.Flushes[n-1].Offset >= s.End; n-- {
		s.Flushes = s.Flushes[:n-1]
	}
	return s, nil
}

// appendBounded appends item, and drops the oldest entry if the list would exceed maxListed.
func appendBounded[T any](list []T, item T) []T {
	excess := max(0, len(list)+1-maxListed)
	return append(list[excess:], item)
}
