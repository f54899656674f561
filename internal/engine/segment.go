// Package engine is the persistence engine: it follows a server's stream of
// writes as a replica would, and keeps it as a journal in AOF format, from which
// any moment can be rebuilt. It holds no data set.
package engine

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"redoubt/internal/aof"
	"redoubt/internal/catalog"
)

// The journal's own annotations, beside those that aof knows.
const (
	noteLine    = "LINE"
	noteHistory = "REPLID"
	// noteLate says that the writes of this second were made at some time since.
	noteLate = "LATE"
	// noteKeys is the server's count of keys, to tell if it comes back empty.
	noteKeys = "KEYS"
)

// maxListed bounds the flushes and late periods in a manifest; the latest stay.
const maxListed = 1000

// Scanned describes a stretch of journal, up to its last safe point.
type Scanned struct {
	catalog.Span
	catalog.Segment
	Safe aof.Point
	keys int64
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
			s.Flushes = appendBounded(s.Flushes, catalog.Flush{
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
	case name == noteLine && s.Line == "":
		s.Line, _ = catalog.ParseID(value)
		s.Start = at.Offset
	case name == noteHistory && value != s.History():
		if n := len(s.Histories); n > 0 {
			s.Histories[n-1].End = at.Offset
		}
		s.Histories = appendBounded(s.Histories, catalog.History{ID: value, Start: at.Offset})
	case name == noteKeys:
		s.keys, _ = strconv.ParseInt(value, 10, 64)
	case name == noteLate:
		since, _ := strconv.ParseInt(value, 10, 64)
		if n := len(s.Late); n > 0 && s.Late[n-1].From.Equal(stamp(since)) {
			s.Late = s.Late[:n-1]
		}
		s.Late = appendBounded(s.Late, catalog.Period{From: stamp(since), To: stamp(at.Time)})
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

// Replay writes the commands of a journal from one offset on, as an AOF without
// annotations, which servers before 7.0 refuse.
type Replay struct {
	// Offset is how far it has come.
	Offset int64
	// StopOffset and StopTime end it before that offset, or after that second.
	StopOffset, StopTime int64

	// Changes counts the commands written that change data, and Last is the time
	// of the latest.
	Changes int64
	Last    time.Time
	// MaxDB is the highest database selected.
	MaxDB int
	Done  bool
}

// Segment replays the part of one verified segment that lies ahead.
func (p *Replay) Segment(segment io.Reader, w io.Writer) error {
	out := bufio.NewWriterSize(w, aof.BufferSize)
	s := aof.NewScanner(bufio.NewReaderSize(segment, aof.BufferSize), aof.Point{Offset: -1})
	started := false
	route := func(verb aof.Verb) io.Writer {
		if verb == aof.Note || s.At.Offset < p.Offset {
			return nil
		}
		// Stamps stand only between transactions, and so does a flush's offset.
		if p.Done = !s.InTransaction() && (s.At.Offset >= p.StopOffset || s.At.Time > p.StopTime); p.Done {
			return nil
		}
		if !started && verb != aof.Select {
			_, _ = out.Write(aof.SelectCommand(s.At.DB)) // Flush reports it
		}
		started = true
		return out
	}
	for {
		before := s.At
		item, err := s.Next(route)
		switch {
		case p.Done || err == io.EOF:
			p.Offset = max(p.Offset, before.Offset)
			return out.Flush()
		case err != nil:
			return err
		case item.Verb != aof.Note && before.Offset < p.Offset && (s.At.Offset > p.Offset || s.At.Offset == p.Offset && s.InTransaction()):
			return fmt.Errorf("the snapshot's position, %d, lies inside a command of the journal, so they do not belong together", p.Offset)
		case started && s.At.Changes() > before.Changes():
			p.Changes, p.Last, p.MaxDB = p.Changes+1, stamp(s.At.Time), max(p.MaxDB, s.At.DB)
		}
	}
}
