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
	// MaxDB is the highest database that a command selects.
	MaxDB int
	// Total is the size of it all.
	Total int64
}

// Visit sees each item, and the last safe point before it.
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

// Walk reads r to its end, and tells the format from its bytes. isAOF forces
// whatever follows a dump to be commands. The error is only ever r's own.
func Walk(r io.Reader, o rdb.Options, isAOF bool, visit Visit) (c Content, err error) {
	counted := &countingReader{Reader: r}
	src := bufio.NewReaderSize(counted, BufferSize)
	prefix, err := src.Peek(6)
	if err != nil && err != io.EOF {
		return c, err
	}
	if c.Verdict = rdb.Valid; rdb.IsRDB(prefix) || !isAOF && !startsCommands(prefix) {
		if c.Summary, err = rdb.Scan(src, o); err != nil {
			return c, err
		}
		if prefix, err = src.Peek(1); err != nil && err != io.EOF {
			return c, err
		}
	}
	// The end of a dump that is too new is known from its checksum.
	if c.IsAOF = isAOF || startsCommands(prefix); c.Verdict != rdb.Valid && c.Verdict != rdb.TooNew {
		c.Safe.Bytes = -1
	} else if c.IsAOF {
		if err := c.commands(src, visit); err != nil {
			return c, err
		}
	}
	_, err = io.Copy(io.Discard, src)
	c.Total = counted.n
	c.Trailing = c.Total - c.Size
	return c, err
}

func startsCommands(prefix []byte) bool {
	return len(prefix) > 0 && (prefix[0] == '*' || prefix[0] == '#')
}

func (c *Content) commands(src *bufio.Reader, visit Visit) error {
	s := NewScanner(src, Point{Bytes: c.Size})
	for {
		before := s.Safe
		item, err := s.Next(Nowhere)
		if err == nil {
			if item.Verb != Note {
				c.Commands, c.MaxDB = c.Commands+1, max(c.MaxDB, s.At.DB)
			}
			if visit != nil {
				visit(item, before, s.At)
			}
			continue
		}
		c.Whole, c.Safe = s.At, s.Safe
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
}
