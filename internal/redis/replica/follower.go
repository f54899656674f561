// Package replica follows a server's stream of writes as a replica would, and
// appends the stream to the journal's working files. It holds no data set.
package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
)

const (
	// steadyAfter is how long a connection must last to reset the back-off.
	steadyAfter = time.Minute
	// quickFullSyncs is how many full syncs in a row are tried before the long back-off begins.
	quickFullSyncs = 3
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

	// Server gives the source's settings. It is called again for each connection.
	Server func() (source.Options, error)
	// Backup waits until no other snapshot is being taken, and makes a backup of the
	// snapshot that take gets. Backup returns once take has returned.
	Backup func(ctx context.Context, take Take) error
	// Room fails while the journal may not grow.
	Room func() error
	// Closed is called when a working file is ready to be stored.
	Closed func()
	// Status is called with nil when the stream flows, and else with the reason.
	Status func(error)
	// Counted and Flushed are told of the server's keys, from two goroutines. They must not wait.
	Counted func(segment.KeyCount)
	Flushed func(segment.SeenFlush)

	// fullSyncs counts the full syncs that were not followed by a steady stream.
	fullSyncs int
}

// Run follows the server until ctx ends or Stop is closed. It reconnects after every failure.
func (f *Follower) Run(ctx context.Context) {
	for failures := 0; ; failures++ {
		started := time.Now()
		fullSyncsBefore := f.fullSyncs
		err := f.session(ctx)
		f.closeLastFile(started)
		if errors.Is(err, context.Canceled) {
			return
		}
		f.Status(err)
		if time.Since(started) > steadyAfter {
			failures = 0
			f.fullSyncs = 0
		}
		// Resuming costs the server nothing, but each full sync makes the server fork.
		wait := backOff(50*time.Millisecond, failures, time.Second)
		triedFullSync := f.fullSyncs > fullSyncsBefore
		if triedFullSync && f.fullSyncs > quickFullSyncs {
			wait = backOff(time.Second, f.fullSyncs-quickFullSyncs, 5*time.Minute)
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

// backOff doubles first for each failure, up to limit.
func backOff(first time.Duration, failures int, limit time.Duration) time.Duration {
	const maxDoublings = 10
	return min(first<<min(failures, maxDoublings), limit)
}

// closeLastFile closes the last working file, so that its writes can be shipped while the link is down.
func (f *Follower) closeLastFile(sessionStart time.Time) {
	j, err := openJournal(f.Dir, f.Fsync)
	if err == nil {
		err = j.rotateAfterSession(sessionStart)
		err = errors.Join(err, j.close())
	}
	if err != nil {
		f.Log.Error("cannot close the journal's working file", "error", err)
	}
	f.Closed()
}

// session follows the server over one connection. It always starts from what is on disk,
// so a dropped link, a failed write and kill -9 are all recovered from in the same way.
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

	server, info, err := dialReady(ctx, o)
	if err != nil {
		return err
	}
	defer server.Close()
	watched, stopWatching := o.Address.WatchNode(ctx, server)
	defer stopWatching()
	stopRelaying := context.AfterFunc(watched, func() { cancel(context.Cause(watched)) })
	defer stopRelaying()
	if err := mayFollow(ctx, server, o, info); err != nil {
		return err
	}
	link, err := server.Link(ctx, false)
	if err != nil {
		return err
	}
	defer link.Conn.Close()
	context.AfterFunc(ctx, func() { _ = link.Conn.Close() })

	s := &stream{
		Follower:       f,
		journal:        j,
		link:           link,
		server:         server,
		now:            o.Now,
		lateness:       lateness{notBefore: j.completeUntil()},
		relativeExpiry: info.Before7(),
		wakeGuard:      make(chan struct{}, 1),
	}
	if err := s.attach(ctx, o, info); err != nil {
		return err
	}
	return s.follow(ctx, cancel, o)
}

// dialReady connects to the node to follow, and waits while that node is busy or loading.
func dialReady(ctx context.Context, o source.Options) (*conn.Server, conn.Info, error) {
	ctx, cancel := o.WithTimeout(ctx)
	defer cancel()
	server, err := conn.DialReplica(ctx, o.Address)
	if err != nil {
		return nil, nil, err
	}
	info, err := server.Ready(ctx)
	if err != nil {
		return nil, nil, errors.Join(err, server.Close())
	}
	return server, info, nil
}
