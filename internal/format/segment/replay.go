package segment

import (
	"bufio"
	"fmt"
	"io"
	"time"

	"redoubt/internal/format/aof"
)

// Replay writes the commands of a journal from one offset on, as an AOF. It leaves out the
// annotations, because servers before 7.0 refuse them.
type Replay struct {
	// Offset is how far the replay has come.
	Offset int64
	// The replay ends before the offset StopOffset, or after the second StopTime.
	StopOffset, StopTime int64

	// Changes counts the commands written that change data, and Last is the time
	// of the latest such command.
	Changes int64
	Last    time.Time
	// MaxDB is the highest database that a command selects or names.
	MaxDB int
	// Done is set once the replay has reached StopOffset or StopTime.
	Done bool
}

// Segment replays the part of one verified segment that lies after Offset.
func (p *Replay) Segment(segment io.Reader, w io.Writer) error {
	out := bufio.NewWriterSize(w, aof.BufferSize)
	s := aof.NewScanner(bufio.NewReaderSize(segment, aof.BufferSize), aof.Point{Offset: -1})
	started := false
	route := func(verb aof.Verb) io.Writer {
		if verb == aof.Note || s.At.Offset < p.Offset {
			return nil
		}
		p.Done = p.stopsAt(s)
		if p.Done {
			return nil
		}
		if !started && verb != aof.Select {
			_, _ = out.Write(aof.SelectCommand(s.At.DB)) // Flush reports a failure.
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
		case item.Verb != aof.Note && p.startsInside(before.Offset, s):
			return fmt.Errorf("the snapshot's position, %d, lies inside a command of the journal, "+
				"so they do not belong together", p.Offset)
		case started && s.At.Changes() > before.Changes():
			p.Changes++
			p.Last = stampTime(s.At.Time)
		}
		if started {
			p.MaxDB = max(p.MaxDB, s.At.DB, item.NamedDB())
		}
	}
}

// stopsAt reports whether the replay ends at the scanner's position. A replay never has to
// end inside a transaction: time stamps and the offsets of flushes lie between transactions.
func (p *Replay) stopsAt(s *aof.Scanner) bool {
	if s.InTransaction() {
		return false
	}
	return s.At.Offset >= p.StopOffset || s.At.Time > p.StopTime
}

// startsInside reports whether the replay would start inside the command that s has just
// read, or right after that command but inside its transaction.
func (p *Replay) startsInside(commandStart int64, s *aof.Scanner) bool {
	if commandStart >= p.Offset {
		return false
	}
	commandEnd := s.At.Offset
	if commandEnd == p.Offset {
		return s.InTransaction()
	}
	return commandEnd > p.Offset
}
