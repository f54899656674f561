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

	part int // the index of the file
}

// Report describes an AOF. Content describes its first file, except that the
// verdict, the number of commands and the total size cover all files.
type Report struct {
	Content
	Files []string
	// First and Last are the timestamps, if there are any.
	First, Last time.Time
	Flushes     int64
	// Trim repairs a truncated or damaged AOF. It is nil if the AOF's dump is broken.
	Trim *Cut
	// BeforeFlush is before the last flush. If several flushes came in a row, it is
	// before the first of them.
	BeforeFlush *Cut
	// AtTime is after the last command of the second that Check was given.
	AtTime *Cut
}

// maxTailSearch is how much of a file's end is searched for a whole command.
const maxTailSearch = 1 << 20

// walk is Walk for one file. A damaged length can point past the end, which looks
// like truncation. If the file still ends in a whole command, the verdict is damage.
func (p openPart) walk(o rdb.Options, visit Visit) (Content, error) {
	c, err := Walk(p.reader(), o, true, visit)
	if err != nil || !c.endsInsideCommands() {
		return c, err
	}
	tail := make([]byte, min(c.Total-c.Whole.Bytes, maxTailSearch))
	if _, err := p.file.ReadAt(tail, c.Total-int64(len(tail))); err != nil {
		return c, err
	}
	if endsInWholeCommand(tail) {
		c.Verdict = rdb.Damaged
		c.Problem = fmt.Sprintf("a length at offset %d points past the end, yet whole commands follow", c.Whole.Bytes)
	}
	return c, nil
}

func endsInWholeCommand(data []byte) bool {
	lineEnd := bytes.LastIndex(data, []byte(crlf+"*"))
	if lineEnd < 0 {
		return false
	}
	last := data[lineEnd+len(crlf):]
	r := reader{src: bufio.NewReaderSize(bytes.NewReader(last), BufferSize)}
	item, err := r.next(Nowhere)
	return err == nil && item.Size == int64(len(last))
}

func (f *Files) cut(part int, offset int64) *Cut {
	var remaining int64
	for _, p := range f.parts[part:] {
		remaining += p.stat.Size()
	}
	return &Cut{File: f.parts[part].name, Offset: offset, Lost: remaining - offset, part: part}
}

// Check walks the files up to the first problem. at may be zero.
func (f *Files) Check(o rdb.Options, at time.Time) (*Report, error) {
	r := &Report{}
	for _, p := range f.parts {
		r.Files = append(r.Files, p.name)
	}
	finder := cutFinder{files: f, report: r, at: at}
	for i, p := range f.parts {
		finder.part = i
		c, err := p.walk(o, finder.visit)
		if err != nil {
			return nil, err
		}
		if i == 0 {
			r.Content = c
		} else {
			r.Commands += c.Commands
			r.Total += c.Total
		}
		if !c.intact() {
			f.reportProblem(r, i, c)
			break
		}
	}
	return r, nil
}

// reportProblem gives r the verdict that follows from the problem in one file.
func (f *Files) reportProblem(r *Report, part int, c Content) {
	r.Problem = f.parts[part].name + ": " + c.Problem
	if c.canBeCut() {
		r.Trim = f.cut(part, c.Safe.Bytes)
	}
	// A crash can cut short only the commands of the last file. All else is damage.
	isLast := part == len(f.parts)-1
	if isLast && c.endsInsideCommands() {
		r.Verdict = rdb.Truncated
	} else {
		r.Verdict = rdb.Damaged
	}
}

// A cutFinder records in a report the flushes and timestamps of an AOF, and the
// cuts that go with them.
type cutFinder struct {
	files  *Files
	report *Report
	at     time.Time // the time to find a cut for, or zero

	part       int  // the index of the file that is being walked
	afterFlush bool // no write has followed the last flush
}

func (c *cutFinder) visit(item *Item, before, after Point) {
	switch {
	case item.Verb == Write:
		c.afterFlush = false
	case item.Verb == Flush:
		c.addFlush(before.Bytes)
	case item.Verb == Note && after.Time != before.Time:
		c.addTimestamp(before.Bytes, after.Time)
	}
}

func (c *cutFinder) addFlush(offset int64) {
	c.report.Flushes++
	if !c.afterFlush {
		c.report.BeforeFlush = c.files.cut(c.part, offset)
	}
	c.afterFlush = true
}

func (c *cutFinder) addTimestamp(offset, seconds int64) {
	r := c.report
	r.Last = time.Unix(seconds, 0).UTC()
	if r.First.IsZero() {
		r.First = r.Last
	}
	isPastTarget := !c.at.IsZero() && seconds > c.at.Unix()
	if isPastTarget && r.AtTime == nil {
		r.AtTime = c.files.cut(c.part, offset)
	}
}

// ErrNoCut means that an AOF has no such point.
var ErrNoCut = errors.New("there is nowhere to cut")

// CutAt checks that the time given to Check can be reached. A nil Cut means that
// all of the AOF lies before that time.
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
