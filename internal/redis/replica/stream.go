package replica

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/wake"
)

const (
	// idleInterval is how often the journal is maintained while the link is silent.
	idleInterval = 50 * time.Millisecond
	// maxSilence is when a silent link counts as broken. By default a server sends a ping every ten seconds.
	maxSilence = 2 * time.Minute
	// batchDelay follows each read of less than smallReadBytes, and lets writes pile up.
	// Waking for each write would cost the server's machine more than the copying does.
	batchDelay     = 2 * time.Millisecond
	smallReadBytes = 16 << 10
	// maxUnnotedBytes is how far noise may take the stream beyond the journal's offset.
	maxUnnotedBytes = 4 << 10
)

// stream copies the writes of one connection into the journal.
type stream struct {
	*Follower
	journal *journal
	link    *conn.Link
	server  *conn.Server
	scanner *aof.Scanner
	now     func() time.Time

	// clock is the result of now. It is updated once for each read from the link.
	clock time.Time
	// lastDataAt is when the link last delivered any bytes, by the system's clock.
	lastDataAt time.Time
	// betweenCommands is set while a read may time out without harm.
	betweenCommands bool
	// drained is set if the last read was small, and so took all that had arrived.
	drained bool

	lateness lateness

	// relativeExpiry is set up to Redis 6.2, whose stream gives expiries relative to now.
	relativeExpiry bool

	// lastChange is the offset after the last write of this connection that was no flush.
	lastChange int64

	// The remaining fields are shared with the guard.

	// line is the journal's line. It does not change while the guard runs.
	line catalog.ID
	// wakeGuard asks the guard to look at the server now.
	wakeGuard chan struct{}
	// received is the offset that has reached the journal.
	received atomic.Int64
	// census is the server's count of keys, as the guard last saw it.
	census    atomic.Pointer[census]
	sightings sightings
	// cutOffAt is when the server was last seen without its primary.
	cutOffAt time.Time
}

func (s *stream) hasReceived(offset int64) bool { return s.received.Load() >= offset }

// follow copies an attached stream until the link ends. The guard runs meanwhile, and ends
// the link by cancelling ctx.
func (s *stream) follow(ctx context.Context, cancel context.CancelCauseFunc, o source.Options) error {
	if info, err := s.look(ctx); err == nil {
		s.lateness.backlogEnd = info.Int("master_repl_offset")
	}
	s.Status(nil)
	g := &guard{stream: s, options: o}
	go func() {
		if err := g.run(ctx); err != nil {
			cancel(err)
		}
	}()
	if o.Address.Sentinel != nil {
		go func() {
			if err := awaitLeftBehind(ctx, o.Address, s.server); err != nil {
				cancel(err)
			}
		}()
	}
	err := s.copyCommands()

	// A server that restarts resumes only from its very last offset. In all other cases the
	// offset of the last write is safer, because an old primary's pings are not in the new
	// primary's history.
	serverShutsDown := errors.Is(context.Cause(ctx), errShuttingDown)
	if serverShutsDown && s.scanner.At == s.scanner.Safe {
		s.journal.skipTo(s.scanner.Safe.Offset)
	}
	return err
}

// look reads INFO, and notes how far the server had come. Only one goroutine looks at a time.
func (s *stream) look(ctx context.Context) (conn.Info, error) {
	asked := s.now()
	info, err := s.server.ReadInfo(ctx)
	if err != nil {
		return info, err
	}
	// A replica that is cut off knows nothing of its primary's writes. Just after its link is
	// back, it may still be catching up.
	if info.CutOff() {
		s.cutOffAt = asked
	} else if asked.Sub(s.cutOffAt) > time.Second {
		s.sightings.add(sighting{at: asked, offset: info.Int("master_repl_offset")})
	}
	return info, nil
}

// copyCommands copies commands into the journal until the link or the journal fails.
func (s *stream) copyCommands() error {
	s.clock = s.now()
	s.lastDataAt = time.Now()
	s.link.Fill = s.fill
	s.scanner = aof.NewScanner(s.link.Reader, aof.Point{Offset: s.journal.offset, DB: s.journal.db})
	var maintainedAt time.Time
	for {
		if !s.scanner.InTransaction() {
			// The clock moves only at a read, so this happens at most once for each read.
			if !s.clock.Equal(maintainedAt) {
				maintainedAt = s.clock
				if err := s.maintainJournal(); err != nil {
					return err
				}
			}
			arrived, err := s.awaitCommand()
			if err != nil {
				return brokenLinkError(err)
			}
			if !arrived {
				continue
			}
		}
		item, err := s.scanner.Next(s.route)
		if err != nil {
			return brokenLinkError(err)
		}
		s.afterCommand(item)
	}
}

func brokenLinkError(err error) error { return fmt.Errorf("the link to the server broke: %w", err) }

// awaitCommand waits for up to idleInterval, and reports whether the next command has begun to arrive.
func (s *stream) awaitCommand() (bool, error) {
	s.betweenCommands = true
	_, err := s.link.Peek(1)
	s.betweenCommands = false
	if errors.Is(err, os.ErrDeadlineExceeded) && time.Since(s.lastDataAt) < maxSilence {
		return false, nil
	}
	return err == nil, err
}

// fill reads from the link. It is the only place where the stream waits, so the journal is
// flushed here: all that has arrived by then shares one write and one sync.
func (s *stream) fill(p []byte) (int, error) {
	if err := s.journal.flush(s.clock); err != nil {
		return 0, fmt.Errorf("write the journal: %w", err)
	}
	s.received.Store(s.scanner.Safe.Offset)
	if s.drained {
		time.Sleep(batchDelay)
	}
	timeout := maxSilence
	if s.betweenCommands {
		timeout = idleInterval
	}
	_ = s.link.Conn.SetReadDeadline(time.Now().Add(timeout)) // Read reports a closed connection.
	n, err := s.link.Conn.Read(p)
	s.clock = s.now()
	s.drained = n > 0 && n < min(len(p), smallReadBytes)
	if n > 0 {
		s.lastDataAt = time.Now()
	}
	s.lateness.add(s.sightings.take())
	s.lateness.advance(s.scanner.Safe.Offset)
	return n, err
}

// route tells the scanner where to copy the command that it has begun to read.
func (s *stream) route(verb aof.Verb) io.Writer {
	if s.scanner.InTransaction() {
		return s.journal
	}
	if verb == aof.Noise || verb == aof.Note {
		return nil
	}
	offset := s.scanner.At.Offset
	s.journal.annotate(offset, s.clock, s.lateness.since(offset, s.clock))
	return s.journal
}

// afterCommand updates the journal's position once a whole command has been read.
func (s *stream) afterCommand(item *aof.Item) {
	if item.Verb == aof.Noise && !s.scanner.InTransaction() {
		// With REPLCONF the server asks for an acknowledgement, which the guard sends.
		if item.Is("REPLCONF") {
			wake.Send(s.wakeGuard)
		}
		return
	}
	s.noteFlush(item)
	j := s.journal
	j.offset = s.scanner.At.Offset
	j.db = s.scanner.At.DB
	if item.Verb == aof.Write || item.Verb == aof.Flush {
		j.hasChanges = true
	}
	// A transaction's writes count from its EXEC on.
	if item.Verb != aof.Select {
		j.written = j.offset
	}
	if s.relativeExpiry && item.Verb == aof.Write {
		j.put(absoluteExpiry(item, s.clock))
	}
}

// maintainJournal notes the stream's offset and the count of keys, and starts the next
// working file when that is due. It runs between transactions, where a file may end.
func (s *stream) maintainJournal() error {
	j := s.journal
	// Without this note, a restart would ask for noise that the server's backlog has dropped.
	if offset := s.scanner.Safe.Offset; offset-j.offset > maxUnnotedBytes {
		j.skipTo(offset)
	}
	if latest := *s.census.Load(); latest != j.census {
		j.put(latest.notes())
		j.census = latest
	}
	if !j.behindSince.IsZero() && s.lateness.since(s.scanner.Safe.Offset, s.clock).IsZero() {
		j.setBehind(time.Time{})
	}
	if !j.hasChanges {
		return nil
	}
	fileAge := s.clock.Sub(j.startedAt).Abs()
	if fileAge < s.CloseEvery && j.size < maxWorkingFileBytes {
		return nil
	}
	if err := j.startFile(s.clock); err != nil {
		return fmt.Errorf("write the journal: %w", err)
	}
	s.Closed()
	return s.Room()
}
