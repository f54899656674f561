package segment

import (
	"bufio"
	"errors"
	"io"
	"strconv"
	"strings"
	"time"

	"redoubt/internal/format/aof"
)

// The journal's own annotations, beside those that aof knows.
const (
	NoteLine    = "LINE"
	NoteHistory = "REPLID"
	// NoteLate says that the writes of this second were made at some time since.
	NoteLate = "LATE"
	// NoteKeys is the server's count of keys, to tell if it comes back empty.
	NoteKeys = "KEYS"
)

// maxListed bounds the flushes and late periods in a manifest; the latest stay.
const maxListed = 1000

// Scanned describes a stretch of journal, up to its last safe point.
type Scanned struct {
	// Line names the stream, and Start and End are offsets in it.
	Line       string
	Start, End int64
	Summary
	Safe aof.Point
	// Keys is the server's count, as last noted.
	Keys int64
	// Torn says why the scan stopped before the end, if it did.
	Torn error
}

// History is the replication ID at the end.
func (s *Scanned) History() string {
	if len(s.Histories) == 0 {
		return ""
	}
	return s.Histories[len(s.Histories)-1].ID
}

// Scan reads a working file, or the plain bytes of one or more segments. The
// error is only ever r's own.
func Scan(r io.Reader) (*Scanned, error) {
	s, scanner := &Scanned{}, aof.NewScanner(bufio.NewReaderSize(r, aof.BufferSize), aof.Point{})
	for {
		before := scanner.Safe
		item, err := scanner.Next(aof.Nowhere)
		if err != nil {
			if errors.Is(err, aof.ErrCut) || errors.Is(err, aof.ErrSyntax) {
				s.Torn = err
			} else if err != io.EOF {
				return nil, err
			}
			s.finish(scanner.Safe)
			return s, nil
		}
		if item.Verb == aof.Note {
			s.note(item, scanner.At)
		} else if item.Verb == aof.Flush && (len(s.Flushes) == 0 || s.Flushes[len(s.Flushes)-1].Writes < scanner.At.Writes) {
			s.Flushes = appendBounded(s.Flushes, Flush{
				Time: stamp(before.Time), Command: strings.ToUpper(string(item.Args[0])), DB: scanner.At.DB, Offset: before.Offset, Writes: scanner.At.Writes,
			})
		}
		if scanner.Safe.Changes() > before.Changes() {
			if s.Last = stamp(before.Time); s.First.IsZero() {
				s.First = s.Last
			}
		}
	}
}

func stamp(seconds int64) time.Time { return time.Unix(seconds, 0).UTC() }

func appendBounded[T any](list []T, item T) []T {
	return append(list[max(0, len(list)+1-maxListed):], item)
}

func (s *Scanned) note(item *aof.Item, at aof.Point) {
	switch name, value := item.Note(); {
	case name == NoteLine && s.Line == "":
		s.Line = value
		s.Start = at.Offset
	case name == NoteHistory && value != s.History():
		if n := len(s.Histories); n > 0 {
			s.Histories[n-1].End = at.Offset
		}
		s.Histories = appendBounded(s.Histories, History{ID: value, Start: at.Offset})
	case name == NoteKeys:
		s.Keys, _ = strconv.ParseInt(value, 10, 64)
	case name == NoteLate:
		since, _ := strconv.ParseInt(value, 10, 64)
		if n := len(s.Late); n > 0 && s.Late[n-1].From.Equal(stamp(since)) {
			s.Late = s.Late[:n-1]
		}
		s.Late = appendBounded(s.Late, Period{From: stamp(since), To: stamp(at.Time)})
	}
}

func (s *Scanned) finish(safe aof.Point) {
	s.Safe, s.End, s.Writes = safe, safe.Offset, safe.Writes
	if n := len(s.Histories); n > 0 {
		s.Histories[n-1].End = s.End
	}
	// A flush in a torn transaction never happened.
	for n := len(s.Flushes); n > 0 && s.Flushes[n-1].Offset >= s.End; n-- {
		s.Flushes = s.Flushes[:n-1]
	}
}
