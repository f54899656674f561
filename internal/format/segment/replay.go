package segment

import (
	"bufio"
	"fmt"
	"io"
	"time"

	"redoubt/internal/format/aof"
)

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
