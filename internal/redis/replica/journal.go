package replica

import (
	"bufio"
	"errors"
	"fmt"
	"io"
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

// Always syncs all that has arrived before it reads on, so one sync serves many
// writes.
const (
	Always   Fsync = "always"
	EverySec Fsync = "everysec"
	Never    Fsync = "no"
)

// maxWorkingFile keeps segments small enough to ship and replay in steps.
const maxWorkingFile = 64 << 20

// journal appends to the last working file.
type journal struct {
	dir   string
	fsync Fsync
	file  *os.File
	out   *bufio.Writer

	line    catalog.ID
	history string
	// offset is the replication offset at the end of the file. Noise is left out,
	// so it can lag behind the stream's.
	offset int64
	db     int
	keys   int64
	// heard is when the journal was last known to be up to date.
	heard time.Time

	size, stamped   int64
	changed, dirty  bool
	opened, flushed time.Time
}

// openJournal trims what a crash tore off the last working file. The journal
// has no line if there is nothing to resume.
func openJournal(dir string, fsync Fsync) (*journal, error) {
	j := &journal{dir: dir, fsync: fsync, out: bufio.NewWriterSize(nil, aof.BufferSize)}
	if err := disk.MakeDir(dir); err != nil {
		return nil, err
	}
	paths, err := segment.WorkingFiles(dir)
	if err != nil || len(paths) == 0 {
		return j, err
	}
	if j.file, err = os.OpenFile(paths[len(paths)-1], os.O_RDWR|os.O_APPEND, 0); err != nil {
		return nil, err
	}
	s, err := segment.Scan(j.file)
	stat, statErr := j.file.Stat()
	if err = errors.Join(err, statErr); err == nil && s.Torn != nil {
		err = j.file.Truncate(s.Safe.Bytes)
		j.backdate(stat.ModTime())
	}
	if err != nil {
		return nil, errors.Join(err, j.file.Close())
	}
	j.out.Reset(j.file)
	if s.History() != "" {
		j.line, j.history, j.offset, j.db, j.heard = catalog.SpanOf(s).Line, s.History(), s.End, s.Safe.DB, stat.ModTime()
		j.size, j.changed, j.keys = s.Safe.Bytes, s.Safe.Changes() > 0, s.Keys
	}
	return j, nil
}

// backdate sets the file's time, which the next openJournal takes for heard.
func (j *journal) backdate(to time.Time) {
	_ = os.Chtimes(j.file.Name(), time.Time{}, to) // only its owner may, and following matters more
}

func (j *journal) Write(p []byte) (int, error) {
	j.size, j.dirty = j.size+int64(len(p)), true
	return j.out.Write(p)
}

// put is Write for our own lines. A failure stays in out until the next flush.
func (j *journal) put(lines ...[]byte) {
	for _, line := range lines {
		_, _ = j.Write(line)
	}
}

// startFile closes the current file to further writes, by making the next. That
// begins with all that a reader needs, and appears whole or not at all.
func (j *journal) startFile(now time.Time) error {
	number := uint64(0)
	if j.file != nil {
		number, _ = strconv.ParseUint(strings.TrimSuffix(filepath.Base(j.file.Name()), ".aof"), 10, 64)
		if err := j.sync(now); err != nil {
			return err
		}
	}
	header := slices.Concat(aof.Annotation(aof.NoteOffset, j.offset), aof.Annotation(segment.NoteLine, string(j.line)),
		aof.Annotation(segment.NoteHistory, j.history), aof.Annotation(segment.NoteKeys, j.keys), aof.Annotation(aof.NoteAdded, ""), aof.SelectCommand(j.db))
	path := filepath.Join(j.dir, fmt.Sprintf("%020d.aof", number+1))
	if err := disk.WriteFile(path, header); err != nil {
		return err
	}
	next, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	if j.file != nil {
		err = j.file.Close()
	}
	j.file, j.size, j.stamped, j.changed, j.opened = next, int64(len(header)), 0, false, now
	j.out.Reset(next)
	return err
}

// skipTo notes that the stream has moved on without changing data.
func (j *journal) skipTo(offset int64) {
	if offset != j.offset {
		j.put(aof.Annotation(aof.NoteOffset, offset))
		j.offset = offset
	}
}

// begin prepares for a command or a transaction at that offset. lateSince is
// zero unless the journal is catching up.
func (j *journal) begin(offset int64, now, lateSince time.Time) io.Writer {
	j.skipTo(offset)
	if second := now.Unix(); second != j.stamped {
		j.put(aof.Annotation(aof.NoteTime, second))
		if j.stamped = second; !lateSince.IsZero() && lateSince.Unix() < second {
			j.put(aof.Annotation(segment.NoteLate, lateSince.Unix()))
		}
	}
	return j
}

// flush hands all to the system, so that kill -9 loses nothing that was read,
// and syncs if that is due.
func (j *journal) flush(now time.Time) error {
	if j.fsync == Always || j.fsync == EverySec && now.Sub(j.flushed).Abs() >= time.Second {
		return j.sync(now)
	}
	return j.out.Flush()
}

func (j *journal) sync(now time.Time) error {
	if err := j.out.Flush(); err != nil || !j.dirty {
		return err
	}
	j.dirty, j.flushed = false, now
	return j.file.Sync()
}

func (j *journal) close() error {
	if j.file == nil {
		return nil
	}
	return errors.Join(j.sync(time.Time{}), j.file.Close())
}
