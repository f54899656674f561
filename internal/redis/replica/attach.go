package replica

import (
	"cmp"
	"context"
	"errors"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/format/segment"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
	"redoubt/internal/repo/catalog"
)

// attach resumes the stream where the journal ends. If the server cannot resume there,
// attach starts a new line with a snapshot.
func (s *stream) attach(ctx context.Context, o source.Options, info conn.Info) error {
	j := s.journal
	if !canResume(j, info) {
		// A sync that is certain to fail must not count as a failed backup at every try.
		permissionErr := s.server.MaySync(ctx, info)
		serverErr := source.CheckSync(ctx, s.server, o)
		if err := cmp.Or(permissionErr, serverErr); err != nil {
			return err
		}
		return s.fullSync(ctx, info, conn.Start{}, s.wentBack(ctx, o, info))
	}

	start, err := s.link.PSync(j.history, j.offset)
	if err != nil {
		return err
	}
	if start.Full {
		if err := source.CheckCurrent(start, info); err != nil {
			return err
		}
		return s.fullSync(ctx, info, start, false)
	}
	if start.ID != j.history {
		j.put(aof.Annotation(segment.NoteHistory, start.ID))
		j.history = start.ID
	}
	// The journal's last second is whole, since no later write has its stamp yet.
	s.countAtStart(j.upToDateAt.Add(time.Second))
	// The link may break again before any write arrives, and the next one must know where lateness began.
	j.setBehind(j.completeUntil())
	s.Log.Info("the journal resumes", "offset", j.offset)
	return nil
}

// canResume predicts whether the server's backlog still has the writes that the journal lacks.
func canResume(j *journal, info conn.Info) bool {
	if j.line == "" || info["repl_backlog_active"] != "1" {
		return false
	}
	inCurrentHistory := j.history == info["master_replid"]
	inPreviousHistory := j.history == info["master_replid2"] && j.offset < info.Int("second_repl_offset")
	if !inCurrentHistory && !inPreviousHistory {
		return false
	}
	return j.offset+1 >= info.Int("repl_backlog_first_byte_offset") && j.offset <= info.Int("master_repl_offset")
}

// fullSync receives a snapshot, has it backed up, and starts a new line after it. If
// start.Full is set the server has already announced the snapshot, and else fullSync asks for it.
func (s *stream) fullSync(ctx context.Context, info conn.Info, start conn.Start, wentBack bool) error {
	s.fullSyncs++
	// The new snapshot must not be taken in the old line's last second, or --at could not reach that second.
	nextSecond := s.journal.upToDateAt.Truncate(time.Second).Add(time.Second)
	time.Sleep(min(time.Until(nextSecond), time.Second))

	return s.Backup(ctx, func(ctx context.Context, o source.Options) (snap *source.Snapshot, err error) {
		stopWatching := context.AfterFunc(ctx, func() { _ = s.link.Conn.Close() })
		defer stopWatching()
		if !start.Full {
			start, err = s.requestSnapshot(ctx, o)
			if err != nil {
				return nil, err
			}
		}
		snap, err = source.Receive(ctx, s.link, o)
		if err != nil {
			return nil, err
		}
		s.noteGap(snap)
		snap.Server.RolledBack = wentBack
		s.journal.census = censusOf(info)
		if err := s.startLine(snap, start, o.Now()); err != nil {
			return nil, errors.Join(err, snap.Close())
		}
		s.countAtStart(snap.Taken)
		return snap, nil
	})
}

// requestSnapshot waits no longer than snapshot-timeout, since no other snapshot is taken meanwhile.
// The transfer has no such limit: to break it off would only make the server fork again.
func (s *stream) requestSnapshot(ctx context.Context, o source.Options) (conn.Start, error) {
	ctx, cancel := o.WithTimeout(ctx)
	defer cancel()
	stopWatching := context.AfterFunc(ctx, func() { _ = s.link.Conn.Close() })
	defer stopWatching()
	start, err := source.RequestSnapshot(ctx, s.link)
	if err != nil {
		return start, cmp.Or(context.Cause(ctx), err)
	}
	return start, nil
}

// noteGap records in snap where the journal's old line broke off, if there is an old line.
func (s *stream) noteGap(snap *source.Snapshot) {
	j := s.journal
	if j.line == "" {
		return
	}
	snap.GapSince = j.upToDateAt.UTC().Truncate(time.Second)
	snap.GapKeys = j.census.keys
	s.Log.Warn("the journal has a gap: the server no longer had the writes that it missed",
		"from", snap.GapSince, "to", snap.Taken)
}

// startLine begins a new line of the journal at the snapshot's position.
func (s *stream) startLine(snap *source.Snapshot, start conn.Start, now time.Time) error {
	j := s.journal
	j.line = catalog.NewID(snap.Taken, []catalog.ID{j.line})
	j.history = start.ID
	j.offset = start.Offset
	j.db = snap.StreamDB()
	j.written = start.Offset
	j.behindSince = time.Time{}
	s.lateness.notBefore = snap.Taken
	if err := j.startFile(now); err != nil {
		return err
	}
	s.Log.Info("the journal starts", "offset", j.offset)
	return nil
}
