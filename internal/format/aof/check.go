package aof

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"time"

	"redoubt/internal/format/rdb"
)

// Cut is a place at which an AOF can end.
type Cut struct {
	File   string `json:"file"`
	Offset int64  `json:"offset"`
	// Lost counts the bytes after it, in that file and in later ones.
	Lost int64 `json:"lost_bytes"`

	part int
}

// Report describes an AOF. Content is that of its first file, with the verdict
// and the commands of all.
type Report struct {
	Content
	Files []string
	// First and Last are the timestamps, if there are any.
	First, Last time.Time
	Flushes     int64
	// Trim mends a truncated or damaged AOF. It is nil if the dump in it is broken.
	Trim *Cut
	// BeforeFlush is before the last flush, or the first of several in a row.
	BeforeFlush *Cut
	// AtTime is after the last command of the second that Check was given.
	AtTime *Cut
}

// walk takes a length that points past the end for damage, not for a cut, if
// whole commands follow it.
func (p openPart) walk(o rdb.Options, visit Visit) (Content, error) {
	c, err := Walk(p.reader(), o, true, visit)
	if err != nil || c.Verdict != rdb.Truncated || c.Safe.Bytes < 0 {
		return c, err
	}
	tail := make([]byte, min(c.Total-c.Whole.Bytes, 1<<20))
	if _, err := p.file.ReadAt(tail, c.Total-int64(len(tail))); err != nil {
		return c, err
	}
	if start := bytes.LastIndex(tail, []byte("\r\n*")); start >= 0 {
		last := reader{src: bufio.NewReaderSize(bytes.NewReader(tail[start+2:]), BufferSize)}
		if item, err := last.next(Nowhere); err == nil && item.Size == int64(len(tail)-start-2) {
			c.Verdict, c.Problem = rdb.Damaged, fmt.Sprintf("a length at offset %d points past the end, yet whole commands follow", c.Whole.Bytes)
		}
	}
	return c, nil
}

func (f *Files) cut(part int, offset int64) *Cut {
	c := &Cut{File: f.parts[part].name, Offset: offset, Lost: -offset, part: part}
	for _, p := range f.parts[part:] {
		c.Lost += p.stat.Size()
	}
	return c
}

// Check walks the files up to the first problem. at may be zero.
func (f *Files) Check(o rdb.Options, at time.Time) (*Report, error) {
	r := &Report{}
	for _, p := range f.parts {
		r.Files = append(r.Files, p.name)
	}
	inRow := false
	for i, p := range f.parts {
		c, err := p.walk(o, func(item *Item, before, after Point) {
			switch {
			case item.Verb == Write:
				inRow = false
			case item.Verb == Flush:
				if r.Flushes++; !inRow {
					r.BeforeFlush, inRow = f.cut(i, before.Bytes), true
				}
			case item.Verb == Note && after.Time != before.Time:
				if r.Last = time.Unix(after.Time, 0).UTC(); r.First.IsZero() {
					r.First = r.Last
				}
				if r.AtTime == nil && !at.IsZero() && after.Time > at.Unix() {
					r.AtTime = f.cut(i, before.Bytes)
				}
			}
		})
		if err != nil {
			return nil, err
		}
		if i == 0 {
			r.Content = c
		} else {
			r.Commands, r.Total = r.Commands+c.Commands, r.Total+c.Total
		}
		if c.Verdict == rdb.Valid || c.Verdict == rdb.TooNew {
			continue
		}
		r.Verdict, r.Problem = c.Verdict, p.name+": "+c.Problem
		if c.Safe.Bytes >= 0 {
			r.Trim = f.cut(i, c.Safe.Bytes)
		}
		// Only the tail of the last file's commands can be torn by a crash.
		if r.Trim == nil || i < len(f.parts)-1 {
			r.Verdict = rdb.Damaged
		}
		break
	}
	return r, nil
}

// ErrNoCut means that an AOF has no such point.
var ErrNoCut = errors.New("there is nowhere to cut")

// CutAt checks that the time given to Check can be reached. A nil Cut means that
// all of the AOF lies before it.
func (r *Report) CutAt(at time.Time) (*Cut, error) {
	start := r.Created
	if start.IsZero() {
		start = r.First
	}
	switch {
	case r.First.IsZero():
		return nil, fmt.Errorf("%w: the AOF has no timestamps; a server writes them with `aof-timestamp-enabled yes`", ErrNoCut)
	case at.Unix() < start.Unix():
		return nil, fmt.Errorf("%w: the AOF starts at %s", ErrNoCut, start.UTC().Format(time.RFC3339))
	}
	return r.AtTime, nil
}
