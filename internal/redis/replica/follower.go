// Package replica follows a server's stream of writes as a replica would, and
// appends it to the journal's working files. It holds no data set.
package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/format/segment"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
	"redoubt/internal/repo/catalog"
)

// Take gets a snapshot.
type Take func(context.Context, source.Options) (*source.Snapshot, error)

// Follower keeps the journal of one server.
type Follower struct {
	// Dir holds the working files.
	Dir   string
	Fsync Fsync
	// CloseEvery is how often a working file with writes in it is closed.
	CloseEvery time.Duration
	Log        *slog.Logger

	// Stop is closed to end Run once the writes made so far have arrived.
	Stop <-chan struct{}

	// Server gives the source's settings, anew for each connection.
	Server func() (source.Options, error)
	// Backup makes a backup of what take gets, when no other snapshot is being
	// taken. It returns once take has.
	Backup func(ctx context.Context, take Take) error
	// Room fails while the journal may not grow.
	Room func() error
	// Closed is called when a working file is ready to be stored.
	Closed func()
	// Status is called with nil when the stream flows, and else with the reason.
	Status func(error)

	// syncs counts the full syncs that were not followed by a steady stream.
	syncs int
}

// Run follows until ctx ends, reconnecting for ever.
func (f *Follower) Run(ctx context.Context) {
	for failures := 0; ; failures++ {
		started, syncs := time.Now(), f.syncs
		err := f.session(ctx)
		f.closeLast(started)
		if errors.Is(err, context.Canceled) {
			return
		}
		f.Status(err)
		if time.Since(started) > time.Minute {
			failures, f.syncs = 0, 0
		}
		// Resuming costs the server nothing, but each full sync makes it fork.
		wait := min(50*time.Millisecond<<min(failures, 10), time.Second)
		if f.syncs > max(syncs, 3) {
			wait = min(time.Second<<min(f.syncs-3, 10), 5*time.Minute)
		}
		select {
		case <-ctx.Done():
			return
		case <-f.Stop:
			return
		case <-time.After(wait):
		}
	}
}

// closeLast lets what was received be shipped while the link is down.
func (f *Follower) closeLast(connected time.Time) {
	j, err := openJournal(f.Dir, f.Fsync)
	if err == nil {
		if j.changed {
			// What a crash left is no fresher for a connection that brought nothing.
			if err = j.startFile(time.Now()); err == nil && j.heard.Before(connected) {
				j.backdate(j.heard)
			}
		}
		err = errors.Join(err, j.close())
	}
	if err != nil {
		f.Log.Error("cannot close the journal's working file", "error", err)
	}
	f.Closed()
}

// session is one connection. It always starts from what is on disk, so a
// dropped link, a failed write and kill -9 all recover the same way.
func (f *Follower) session(ctx context.Context) (err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer func() {
		err = cmp.Or(context.Cause(ctx), err)
		cancel(nil)
	}()
	if err := f.Room(); err != nil {
		return err
	}
	o, err := f.Server()
	if err != nil {
		return err
	}
	j, err := openJournal(f.Dir, f.Fsync)
	if err != nil {
		return fmt.Errorf("open the journal: %w", err)
	}
	defer func() { err = errors.Join(err, j.close()) }()
	server, err := conn.DialReplica(ctx, o.Address)
	if err != nil {
		return err
	}
	defer server.Close()
	info, err := server.Ready(ctx)
	if err == nil {
		err = mayFollow(ctx, server, o, info)
	}
	if err != nil {
		return err
	}
	link, err := server.Link(ctx, false)
	if err != nil {
		return err
	}
	defer link.Conn.Close()
	context.AfterFunc(ctx, func() { _ = link.Conn.Close() })

	s := &stream{Follower: f, journal: j, link: link, server: server, now: o.Now, lateSince: j.heard, poke: make(chan struct{}, 1)}
	s.relativeExpiry = info.Before7()
	if err := s.attach(ctx, o, info); err != nil {
		return err
	}
	if info, err = server.ReadInfo(ctx); err == nil {
		s.lateUntil = info.Int("master_repl_offset")
	}
	s.keys.Store(j.keys)
	f.Status(nil)
	go func() {
		if err := s.guard(ctx, o); err != nil {
			cancel(err)
		}
	}()
	err = s.run()
	// A server that restarts resumes only from its very last offset. Otherwise the
	// last write's is safer: an old primary's pings are not in the new one's history.
	if errors.Is(context.Cause(ctx), errShuttingDown) && s.scanner.At == s.scanner.Safe {
		j.skipTo(s.scanner.Safe.Offset)
	}
	return err
}

// resumable foresees whether the server still has what the journal lacks.
func resumable(info conn.Info, j *journal) bool {
	known := j.history == info["master_replid"] || j.history == info["master_replid2"] && j.offset < info.Int("second_repl_offset")
	return j.line != "" && known && info["repl_backlog_active"] == "1" &&
		j.offset+1 >= info.Int("repl_backlog_first_byte_offset") && j.offset <= info.Int("master_repl_offset")
}

// attach resumes the stream, or starts a new line with a snapshot.
func (s *stream) attach(ctx context.Context, o source.Options, info conn.Info) error {
	j := s.journal
	var start conn.Start
	if resumable(info, j) {
		var err error
		if start, err = s.link.PSync(j.history, j.offset); err != nil {
			return err
		}
		if !start.Full {
			if start.ID != j.history {
				j.put(aof.Annotation(segment.NoteHistory, start.ID))
				j.history = start.ID
			}
			s.Log.Info("the journal resumes", "offset", j.offset)
			return nil
		}
	}
	// What is bound to fail must not count as a failed backup at every try.
	if !start.Full {
		if err := cmp.Or(s.server.MaySync(ctx, info), source.CheckSync(ctx, s.server, o)); err != nil {
			return err
		}
	}
	s.syncs++
	// The old line's last second must not be the new snapshot's too, or --at could not reach it.
	time.Sleep(min(time.Until(j.heard.Truncate(time.Second).Add(time.Second)), time.Second))
	return s.Backup(ctx, func(ctx context.Context, o source.Options) (snap *source.Snapshot, err error) {
		defer context.AfterFunc(ctx, func() { _ = s.link.Conn.Close() })()
		if !start.Full {
			if start, err = s.link.PSync("", 0); err != nil {
				return nil, err
			}
		}
		if snap, err = source.Receive(ctx, s.link, o); err != nil {
			return nil, err
		}
		if j.line != "" {
			snap.GapSince, snap.GapKeys = j.heard.UTC().Truncate(time.Second), j.keys
			s.Log.Warn("the journal has a gap: the server no longer had the writes that it missed", "from", snap.GapSince, "to", snap.Taken)
		}
		j.line, j.history, j.offset, j.db = catalog.NewID(snap.Taken, []catalog.ID{j.line}), start.ID, start.Offset, snap.StreamDB()
		s.lateSince = snap.Taken
		if err := j.startFile(o.Now()); err != nil {
			return nil, errors.Join(err, snap.Close())
		}
		s.Log.Info("the journal starts", "offset", j.offset)
		return snap, nil
	})
}
