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
	// NoteAdded says that the next command is ours, and has no offset.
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
	// Bytes counts what was read, and Offset the replication stream.
	Bytes, Offset int64
	DB            int
	// Time is the latest stamp, or 0.
	Time int64
	// Writes counts the commands that change data, flushes apart.
	Writes, Flushes int64
}

// Changes counts the commands that change data.
func (p Point) Changes() int64 { return p.Writes + p.Flushes }

// Scanner reads a stream, and knows where it may be cut.
type Scanner struct {
	// At is after the last whole item, and Safe after the last one outside a
	// transaction.
	At, Safe Point

	reader
	inMulti, added bool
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
		err = fmt.Errorf("%w or transaction", ErrCut)
	}
	if err == nil {
		err = s.follow(item)
	}
	if err != nil {
		return nil, err
	}
	if s.At.Bytes += item.Size; item.Verb != Note {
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

func (s *Scanner) follow(item *Item) error {
	switch item.Verb {
	case Write:
		s.At.Writes++
	case Flush:
		s.At.Flushes++
	case Select:
		db, err := strconv.ParseUint(string(item.Args[len(item.Args)-1]), 10, 31)
		if err != nil {
			return fmt.Errorf("%w: SELECT without a database number", ErrSyntax)
		}
		s.At.DB = int(db)
	case Multi, Exec:
		if s.inMulti == (item.Verb == Multi) {
			return fmt.Errorf("%w: MULTI and EXEC do not pair up", ErrSyntax)
		}
		s.inMulti = !s.inMulti
	case Note:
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
	case Noise:
	}
	return nil
}
