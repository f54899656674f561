package aof

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"strconv"
)

// The annotations that a Scanner acts on. Servers write only the first, and
// ignore the others.
const (
	// NoteTime stamps what follows with Unix seconds.
	NoteTime = "TS"
	// NoteOffset gives the replication offset of what follows.
	NoteOffset = "OFFSET"
	// NoteAdded says that we added the next command, so it has no replication offset.
	NoteAdded = "ADDED"
)

// Annotation frames an annotation.
func Annotation[T string | int64](name string, value T) []byte {
	return fmt.Appendf(nil, "#%s:%v\r\n", name, value)
}

// Note splits an annotation into its name and value.
func (it *Item) Note() (name, value string) {
	before, after, _ := bytes.Cut(it.Args[0], []byte(":"))
	return string(before), string(after)
}

// Point is the state between two items.
type Point struct {
	// Bytes counts the bytes that were read. Offset is the replication offset.
	Bytes, Offset int64
	DB            int
	// Time is the latest timestamp, or 0.
	Time int64
	// Writes counts the commands that change data, other than flushes.
	Writes, Flushes int64
}

// Changes counts the commands that change data.
func (p Point) Changes() int64 { return p.Writes + p.Flushes }

// Scanner reads a stream, and knows where it may be cut.
type Scanner struct {
	// At is after the last whole item, and Safe is after the last whole item
	// outside a transaction.
	At, Safe Point

	reader
	inMulti bool // a MULTI is open
	added   bool // NoteAdded has announced the next command
}

// NewScanner reads from r, which stands at start.
func NewScanner(r *bufio.Reader, start Point) *Scanner {
	return &Scanner{reader: reader{src: r}, At: start, Safe: start}
}

// InTransaction reports whether a MULTI is open.
func (s *Scanner) InTransaction() bool { return s.inMulti }

// Nowhere is the Route of a scan that copies nothing.
func Nowhere(Verb) io.Writer { return nil }

// Next reads one item. It returns io.EOF only where the stream may end.
func (s *Scanner) Next(route Route) (*Item, error) {
	item, err := s.next(route)
	if err == io.EOF && s.inMulti {
		return nil, fmt.Errorf("%w or transaction", ErrCut)
	}
	if err != nil {
		return nil, err
	}
	if err := s.apply(item); err != nil {
		return nil, err
	}
	s.At.Bytes += item.Size
	if item.Verb != Note {
		if !s.added {
			s.At.Offset += item.Size
		}
		s.added = false
	}
	if !s.inMulti && !s.added {
		s.Safe = s.At
	}
	return item, nil
}

// apply updates the state for what the item means.
func (s *Scanner) apply(item *Item) error {
	switch item.Verb {
	case Write:
		s.At.Writes++
	case Flush:
		s.At.Flushes++
	case Select:
		lastArg := item.Args[len(item.Args)-1]
		db, err := strconv.ParseUint(string(lastArg), 10, 31)
		if err != nil {
			return fmt.Errorf("%w: SELECT without a database number", ErrSyntax)
		}
		s.At.DB = int(db)
	case Multi, Exec:
		opens := item.Verb == Multi
		if opens == s.inMulti {
			return fmt.Errorf("%w: MULTI and EXEC do not pair up", ErrSyntax)
		}
		s.inMulti = opens
	case Note:
		s.applyNote(item)
	case Noise:
	}
	return nil
}

func (s *Scanner) applyNote(item *Item) {
	name, value := item.Note()
	n, _ := strconv.ParseInt(value, 10, 64)
	switch name {
	case NoteTime:
		s.At.Time = n
	case NoteOffset:
		s.At.Offset = n
	case NoteAdded:
		s.added = true
	}
}
