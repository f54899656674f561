package replica

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/format/segment"
	"redoubt/internal/redis/conn"
)

const (
	// idleEvery is how often a silent link lets the journal do its chores.
	idleEvery = 50 * time.Millisecond
	// A server sends a ping every ten seconds, unless it is set otherwise.
	maxSilence = 2 * time.Minute
	// gather lets writes pile up between two reads. Waking for each would take
	// more from the server's machine than the copying does.
	gather = 2 * time.Millisecond
)

// stream copies the writes of one connection into the journal.
type stream struct {
	*Follower
	journal *journal
	link    *conn.Link
	server  *conn.Server
	scanner *aof.Scanner
	now     func() time.Time

	// clock is read once for each read from the link.
	clock, heard time.Time
	// waiting is set while a read may time out without harm.
	waiting, drained bool
	// Writes before lateUntil were made while we were away, since lateSince.
	lateSince time.Time
	lateUntil int64

	// Up to Redis 6.2, the stream gives expiries relative to now.
	relativeExpiry bool

	// poke asks the guard to look at the server now.
	poke chan struct{}
	// received is the offset that has reached the journal.
	received atomic.Int64
	// keys is the server's count, as the guard last saw it.
	keys atomic.Int64
}

// fill is the only place where the stream waits, so it is where the journal is
// flushed: whatever has arrived by then shares one write and one sync.
func (s *stream) fill(p []byte) (int, error) {
	if err := s.journal.flush(s.clock); err != nil {
		return 0, fmt.Errorf("write the journal: %w", err)
	}
	if s.received.Store(s.scanner.Safe.Offset); s.drained {
		time.Sleep(gather)
	}
	patience := maxSilence
	if s.waiting {
		patience = idleEvery
	}
	_ = s.link.Conn.SetReadDeadline(time.Now().Add(patience)) // Read reports a closed connection
	n, err := s.link.Conn.Read(p)
	if s.clock, s.drained = s.now(), n > 0 && n < min(len(p), 16<<10); n > 0 {
		s.heard = time.Now()
	}
	return n, err
}

func (s *stream) route(verb aof.Verb) io.Writer {
	switch {
	case s.scanner.InTransaction():
		return s.journal
	case verb == aof.Noise || verb == aof.Note:
		return nil
	case s.scanner.At.Offset >= s.lateUntil:
		s.lateSince = time.Time{}
	}
	return s.journal.begin(s.scanner.At.Offset, s.clock, s.lateSince)
}

func (s *stream) run() error {
	j := s.journal
	s.clock, s.heard, s.link.Fill = s.now(), time.Now(), s.fill
	s.scanner = aof.NewScanner(s.link.Reader, aof.Point{Offset: j.offset, DB: j.db})
	for checked := (time.Time{}); ; {
		if !s.scanner.InTransaction() {
			if !s.clock.Equal(checked) {
				checked = s.clock
				if err := s.chores(); err != nil {
					return err
				}
			}
			if arrived, err := s.await(); err != nil {
				return err
			} else if !arrived {
				continue
			}
		}
		item, err := s.scanner.Next(s.route)
		if err != nil {
			return fmt.Errorf("the link to the server broke: %w", err)
		}
		if item.Verb == aof.Noise && !s.scanner.InTransaction() {
			if item.Is("REPLCONF") {
				signal(s.poke)
			}
			continue
		}
		j.offset, j.db = s.scanner.At.Offset, s.scanner.At.DB
		j.changed = j.changed || item.Verb == aof.Write || item.Verb == aof.Flush
		if s.relativeExpiry && item.Verb == aof.Write {
			j.put(absoluteExpiry(item, s.clock))
		}
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// await reports whether the next command has begun to arrive.
func (s *stream) await() (bool, error) {
	s.waiting = true
	_, err := s.link.Peek(1)
	s.waiting = false
	if errors.Is(err, os.ErrDeadlineExceeded) && time.Since(s.heard) < maxSilence {
		return false, nil
	} else if err != nil {
		return false, fmt.Errorf("the link to the server broke: %w", err)
	}
	return true, nil
}

// chores run between transactions, where a file may end.
func (s *stream) chores() error {
	j := s.journal
	// Else a restart would ask for noise that the server's backlog has dropped.
	if offset := s.scanner.Safe.Offset; offset-j.offset > 4<<10 {
		j.skipTo(offset)
	}
	if keys := s.keys.Load(); keys != j.keys {
		j.put(aof.Annotation(segment.NoteKeys, keys))
		j.keys = keys
	}
	if !j.changed || s.clock.Sub(j.opened).Abs() < s.CloseEvery && j.size < maxWorkingFile {
		return nil
	}
	if err := j.startFile(s.clock); err != nil {
		return fmt.Errorf("write the journal: %w", err)
	}
	s.Closed()
	return s.Room()
}

// absoluteExpiry is a command that pins the expiry that item has set relative
// to now, which would otherwise start afresh at a replay. It is nil if there is none.
func absoluteExpiry(item *aof.Item, now time.Time) []byte {
	args := item.Args
	if len(args) < 3 || args[1] == nil {
		return nil
	}
	amount, unit := args[2], int64(0)
	switch {
	case item.Is("EXPIRE"), item.Is("SETEX"):
		unit = 1000
	case item.Is("PEXPIRE"), item.Is("PSETEX"), item.Is("RESTORE"), item.Is("RESTORE-ASKING"):
		unit = 1
	}
	for i := 3; i < len(args); i++ {
		switch option := strings.ToUpper(string(args[i][:min(len(args[i]), 7)])); {
		case option == "ABSTTL" && i > 3:
			return nil
		case (option == "EX" || option == "PX") && item.Is("SET") && i+1 < len(args):
			amount, unit = args[i+1], map[string]int64{"EX": 1000, "PX": 1}[option]
		}
	}
	n, err := strconv.ParseInt(string(amount), 10, 53)
	if unit == 0 || err != nil || n <= 0 {
		return nil
	}
	return append(aof.Annotation(aof.NoteAdded, ""), aof.Command("PEXPIREAT", string(args[1]), strconv.FormatInt(now.UnixMilli()+n*unit, 10))...)
}
