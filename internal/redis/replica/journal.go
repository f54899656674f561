package replica

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"redoubt/internal/disk"
	"redoubt/internal/format/aof"
	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
)

// Fsync is when the journal is made durable.
type Fsync string

// The policies. Always syncs all that has arrived before the stream is read further, so
// one sync serves many writes.
const (
	Always   Fsync = "always"
	EverySec Fsync = "everysec"
	Never    Fsync = "no"
)

// maxWorkingFileBytes keeps segments small enough to ship and replay in steps.
const maxWorkingFileBytes = 64 << 20

// journal appends to the last working file.
type journal struct {
	dir   string
	fsync Fsync
	file  *os.File
	out   *bufio.Writer

	// line names the unbroken stream of writes. It is empty if there is nothing to resume.
	line catalog.ID
	// history is the server's replication ID.
	history string
	// offset is the replication offset at the end of the file. Noise such as pings is left
	// out of the file, so offset can lag behind the stream's offset.
	offset int64
	// written is the offset after the last write.
	written int64
	db      int
	// census is the server's count of keys, as last noted.
	census census
	// upToDateAt is when the journal was last known to be up to date, before it was opened.
	upToDateAt time.Time
	// writtenAtOpen is what written was when the journal was opened.
	writtenAtOpen int64
	// behindSince is zero unless the journal is catching up.
	behindSince time.Time

	// These fields describe the current file.
	size       int64
	startedAt  time.Time
	lastStamp  int64 // in Unix seconds
	hasChanges bool  // The file holds a command that changes data.

	needsSync bool
	syncedAt  time.Time
}

// openJournal opens the last working file in dir, if there is any, and trims what a crash
// has left incomplete at its end.
func openJournal(dir string, fsync Fsync) (*journal, error) {
	j := &journal{dir: dir, fsync: fsync, out: bufio.NewWriterSize(nil, aof.BufferSize)}
	if err := disk.MakeDir(dir); err != nil {
		return nil, err
	}
	paths, err := segment.WorkingFiles(dir)
	if err != nil {
		return nil, err
	}
	if len(paths) == 0 {
		return j, nil
	}
	j.file, err = os.OpenFile(paths[len(paths)-1], os.O_RDWR|os.O_APPEND, 0)
	if err != nil {
		return nil, err
	}
	if err := j.recoverPosition(); err != nil {
		return nil, errors.Join(err, j.file.Close())
	}
	j.out.Reset(j.file)
	return j, nil
}

// recoverPosition trims the current file to its last safe point, and continues from that point.
func (j *journal) recoverPosition() error {
	scanned, scanErr := segment.Scan(j.file)
	stat, statErr := j.file.Stat()
	if err := errors.Join(scanErr, statErr); err != nil {
		return err
	}
	if scanned.Torn != nil {
		err := j.file.Truncate(scanned.Safe.Bytes)
		j.backdate(stat.ModTime())
		if err != nil {
			return err
		}
	}
	if scanned.History() == "" {
		return nil
	}
	j.line = catalog.SpanOf(scanned).Line
	j.history = scanned.History()
	j.offset = scanned.End
	j.written = scanned.Written
	j.writtenAtOpen = scanned.Written
	j.behindSince = scanned.BehindSince
	j.db = scanned.Safe.DB
	j.census = census{keys: scanned.Keys, expiring: scanned.Expiring, expired: scanned.Expired}
	j.upToDateAt = stat.ModTime()
	j.size = scanned.Safe.Bytes
	j.hasChanges = scanned.Safe.Changes() > 0
	return nil
}

// backdate sets the file's modification time, which the next openJournal takes for upToDateAt.
func (j *journal) backdate(to time.Time) {
	// Only the file's owner may set the time. A failure is no reason to stop following.
	_ = os.Chtimes(j.file.Name(), time.Time{}, to)
}

func (j *journal) Write(p []byte) (int, error) {
	j.size += int64(len(p))
	j.needsSync = true
	return j.out.Write(p)
}

// put writes an annotation or a command of our own. The next flush reports a failure.
func (j *journal) put(item []byte) { _, _ = j.Write(item) }

// startFile creates the next working file, which closes the current file to further writes.
// The new file appears with its whole header or not at all.
func (j *journal) startFile(now time.Time) error {
	var number uint64
	if j.file != nil {
		name := filepath.Base(j.file.Name())
		number, _ = strconv.ParseUint(strings.TrimSuffix(name, ".aof"), 10, 64)
		if err := j.sync(now); err != nil {
			return err
		}
	}
	path := filepath.Join(j.dir, fmt.Sprintf("%020d.aof", number+1))
	header := j.header()
	if err := disk.WriteFile(path, header); err != nil {
		return err
	}
	next, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}

	var closeErr error
	if j.file != nil {
		closeErr = j.file.Close()
	}
	j.file = next
	j.out.Reset(next)
	j.size = int64(len(header))
	j.startedAt = now
	j.lastStamp = 0
	j.hasChanges = false
	return closeErr
}

// header is the start of a working file. It has all that a reader needs to read the file alone.
func (j *journal) header() []byte {
	return slices.Concat(
		aof.Annotation(aof.NoteOffset, j.offset),
		aof.Annotation(segment.NoteLine, string(j.line)),
		aof.Annotation(segment.NoteHistory, j.history),
		j.census.notes(),
		aof.Annotation(segment.NoteWritten, j.written),
		j.behindNote(),
		aof.Annotation(aof.NoteAdded, ""),
		aof.SelectCommand(j.db),
	)
}

// rotateAfterSession starts the next file after a session, if the current file has changes to ship.
func (j *journal) rotateAfterSession(sessionStart time.Time) error {
	if !j.hasChanges {
		return nil
	}
	if err := j.startFile(time.Now()); err != nil {
		return err
	}
	// If the session received nothing, the journal is only as recent as a crash left it.
	if j.upToDateAt.Before(sessionStart) {
		j.backdate(j.upToDateAt)
	}
	return nil
}

// skipTo notes that the stream has moved on without changing data.
func (j *journal) skipTo(offset int64) {
	if offset != j.offset {
		j.put(aof.Annotation(aof.NoteOffset, offset))
		j.offset = offset
	}
}

// annotate writes the annotations that precede a command or a transaction at that offset.
// lateSince is zero unless the command is late.
func (j *journal) annotate(offset int64, now, lateSince time.Time) {
	j.skipTo(offset)
	second := now.Unix()
	newSecond := second != j.lastStamp
	if newSecond {
		j.put(aof.Annotation(aof.NoteTime, second))
		j.lastStamp = second
	}
	newLateness := lateSince.Unix() != j.behindSince.Unix()
	if newLateness {
		j.setBehind(lateSince)
	}
	madeEarlier := !lateSince.IsZero() && lateSince.Unix() < second
	if madeEarlier && (newSecond || newLateness) {
		j.put(aof.Annotation(segment.NoteLate, lateSince.Unix()))
	}
}

func (j *journal) setBehind(since time.Time) {
	j.behindSince = since
	j.put(j.behindNote())
}

func (j *journal) behindNote() []byte {
	return aof.Annotation(segment.NoteBehind, max(0, j.behindSince.Unix()))
}

// completeUntil is the time up to which the journal had every write when it was opened. If the
// link broke while it was catching up, that is before its last write arrived.
func (j *journal) completeUntil() time.Time {
	if j.behindSince.IsZero() {
		return j.upToDateAt
	}
	return j.behindSince
}

// flush hands the buffer to the kernel, so that kill -9 loses nothing that was read. It
// also syncs the file if a sync is due.
func (j *journal) flush(now time.Time) error {
	secondIsUp := j.fsync == EverySec && now.Sub(j.syncedAt).Abs() >= time.Second
	if j.fsync == Always || secondIsUp {
		return j.sync(now)
	}
	return j.out.Flush()
}

func (j *journal) sync(now time.Time) error {
	if err := j.out.Flush(); err != nil {
		return err
	}
	if !j.needsSync {
		return nil
	}
	j.needsSync = false
	j.syncedAt = now
	return j.file.Sync()
}

func (j *journal) close() error {
	if j.file == nil {
		return nil
	}
	err := j.sync(time.Time{})
	// A link that neither caught up nor brought a write has not made the journal more recent.
	if !j.behindSince.IsZero() && j.written == j.writtenAtOpen {
		j.backdate(j.upToDateAt)
	}
	return errors.Join(err, j.file.Close())
}
