package aof

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"redoubt/internal/format/rdb"
)

// Content describes a dump, an AOF, or a dump followed by commands. The counts
// of keys are those of the dump, and the verdict is on the whole.
type Content struct {
	rdb.Summary
	// IsAOF is set if commands follow, or could.
	IsAOF bool
	// Commands counts all commands, up to any problem.
	Commands int64
	// Whole is the end of the last whole command, and Safe the last point at which
	// the file can be cut. Safe.Bytes is negative if the dump itself is broken.
	Whole, Safe Point
	// MaxDB is the highest database that a command selects or names.
	MaxDB int
	// Total is the size of the whole file.
	Total int64
}

// intact reports whether no problem was found. A dump that is too new counts as
// intact, because its checksum shows where it ends.
func (c *Content) intact() bool { return c.Verdict == rdb.Valid || c.Verdict == rdb.TooNew }

// canBeCut reports whether Safe is set, which it is unless the dump is broken.
func (c *Content) canBeCut() bool { return c.Safe.Bytes >= 0 }

// endsInsideCommands reports whether the file is truncated, and not within its dump.
func (c *Content) endsInsideCommands() bool { return c.Verdict == rdb.Truncated && c.canBeCut() }

// Visit is given each item, the last safe point before the item, and the point after it.
type Visit func(item *Item, before, after Point)

type countingReader struct {
	io.Reader
	n int64
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.n += int64(n)
	return n, err
}

// rdbMagicSize is how many bytes rdb.IsRDB needs.
const rdbMagicSize = 6

// Walk reads r to its end, and tells the format from its bytes. isAOF forces
// whatever follows a dump to be commands. The error is only ever r's own.
func Walk(r io.Reader, o rdb.Options, isAOF bool, visit Visit) (c Content, err error) {
	counted := &countingReader{Reader: r}
	src := bufio.NewReaderSize(counted, BufferSize)
	prefix, err := peek(src, rdbMagicSize)
	if err != nil {
		return c, err
	}

	c.Verdict = rdb.Valid
	expectCommands := isAOF || startsCommands(prefix)
	if rdb.IsRDB(prefix) || !expectCommands {
		c.Summary, err = rdb.Scan(src, o)
		if err != nil {
			return c, err
		}
		prefix, err = peek(src, 1)
		if err != nil {
			return c, err
		}
	}

	c.IsAOF = isAOF || startsCommands(prefix)
	switch {
	case !c.intact():
		c.Safe.Bytes = -1
	case c.IsAOF:
		if err := c.walkCommands(src, visit); err != nil {
			return c, err
		}
	}

	_, err = io.Copy(io.Discard, src)
	c.Total = counted.n
	c.Trailing = c.Total - c.Size
	return c, err
}

// peek returns the next n bytes, or fewer if src ends before them.
func peek(src *bufio.Reader, n int) ([]byte, error) {
	prefix, err := src.Peek(n)
	if err == io.EOF {
		return prefix, nil
	}
	return prefix, err
}

func startsCommands(prefix []byte) bool {
	if len(prefix) == 0 {
		return false
	}
	return prefix[0] == '*' || prefix[0] == '#'
}

// walkCommands reads the commands up to the end or to the first problem.
func (c *Content) walkCommands(src *bufio.Reader, visit Visit) error {
	s := NewScanner(src, Point{Bytes: c.Size})
	for {
		before := s.Safe
		item, err := s.Next(Nowhere)
		if err != nil {
			return c.conclude(s, err)
		}
		if item.Verb != Note {
			c.Commands++
			c.MaxDB = max(c.MaxDB, s.At.DB, item.NamedDB())
		}
		if visit != nil {
			visit(item, before, s.At)
		}
	}
}

// conclude records where s stopped, and turns its error into a verdict. It returns
// the error only if the source failed.
func (c *Content) conclude(s *Scanner, err error) error {
	c.Whole = s.At
	c.Safe = s.Safe
	switch {
	case err == io.EOF:
		return nil
	case errors.Is(err, ErrCut):
		c.Verdict = rdb.Truncated
	case errors.Is(err, ErrSyntax):
		c.Verdict = rdb.Damaged
	default:
		return err
	}
	c.Problem = fmt.Sprintf("%v, at offset %d", err, s.At.Bytes)
	return nil
}
