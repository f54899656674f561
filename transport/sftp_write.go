package transport

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"sync/atomic"

	"github.com/pkg/sftp"
)

// stripeBytes is how much of a file each of two sessions takes at a time. Stripes keep
// the sessions close together in the file, because some file systems fill holes with zeros.
const stripeBytes = 16 << 20

// write sends a large file over two sessions, because OpenSSH lets each session carry
// only 2 MiB in a round trip. Not every disk takes writes out of order, so a retry
// uses a single session.
func (s sftpFS) write(a *attempt, name string, src *io.SectionReader) error {
	worthStriping := src.Size() > 2*stripeBytes && s.conn.serverIs("OpenSSH")
	striped := a.first && worthStriping
	err := s.writeFile(a, name, src, striped)
	err = s.explainWriteError(name, src.Size(), err)
	refusedDespiteSpace := isPermanent(err) && !errors.Is(err, ErrNoSpace)
	if striped && refusedDespiteSpace {
		return retryNow(err)
	}
	return err
}

func (s sftpFS) writeFile(a *attempt, name string, src *io.SectionReader, striped bool) error {
	var f *sftp.File
	err := s.createWithParents(name, func() (err error) {
		f, err = s.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC)
		return err
	})
	if err != nil {
		return err
	}
	a.noteProgress()
	waitForChmod := inBackground(func() (struct{}, error) { return struct{}{}, s.Chmod(name, 0o600) })
	if striped {
		err = s.sendInTwoSessions(a, f, name, src)
	} else {
		concurrency := min(src.Size()/packetBytes+1, packetsInFlight)
		_, err = f.ReadFromWithConcurrency(a.meter(src), int(concurrency))
	}
	_, _ = waitForChmod() // Some servers have no modes.

	// Gateways to object storage do their real work on close.
	done := a.allowSilence(src.Size())
	defer done()
	if err == nil {
		err = s.syncIfSupported(f)
	}
	closeErr := f.Close()
	return cmp.Or(err, closeErr)
}

func (s sftpFS) syncIfSupported(f *sftp.File) error {
	if !s.supports("fsync") {
		return nil
	}
	err := f.Sync()
	if isUnsupportedOperation(err) {
		return nil
	}
	return err
}

func (s sftpFS) sendInTwoSessions(a *attempt, f *sftp.File, name string, src *io.SectionReader) error {
	queue := &stripeQueue{src: src}
	second := make(chan error, 1)
	go func() { second <- s.sendInSecondSession(a, name, queue) }()
	firstErr := queue.send(a, f)
	secondErr := <-second
	return cmp.Or(firstErr, secondErr)
}

// sendInSecondSession opens the file in a new session, and sends stripes through it. A
// failure to open is no error, because the first session then sends every stripe.
func (s sftpFS) sendInSecondSession(a *attempt, name string, queue *stripeQueue) error {
	session, release, err := s.conn.acquireSession(a)
	if err != nil {
		return nil
	}
	defer release()
	client, err := newSFTPClient(session)
	if err != nil {
		return nil
	}
	f, err := client.OpenFile(name, os.O_WRONLY)
	if err != nil {
		return nil
	}
	sendErr := queue.send(a, f)
	done := a.allowSilence(queue.src.Size())
	defer done()
	closeErr := f.Close()
	return cmp.Or(sendErr, closeErr)
}

// stripeQueue hands out the stripes of a file to the sessions.
type stripeQueue struct {
	src *io.SectionReader
	// nextOffset is the start of the first stripe that no session has taken.
	nextOffset atomic.Int64
}

// send writes stripes to f until none is left.
func (q *stripeQueue) send(a *attempt, f *sftp.File) error {
	for {
		offset := q.nextOffset.Add(stripeBytes) - stripeBytes
		if offset >= q.src.Size() {
			return nil
		}
		if err := q.sendStripe(a, f, offset); err != nil {
			// Emptying the queue stops the other session too.
			q.nextOffset.Store(q.src.Size())
			return err
		}
	}
}

func (q *stripeQueue) sendStripe(a *attempt, f *sftp.File, offset int64) error {
	if _, err := f.Seek(offset, io.SeekStart); err != nil {
		return err
	}
	stripe := io.NewSectionReader(q.src, offset, stripeBytes)
	_, err := f.ReadFromWithConcurrency(a.meter(stripe), packetsInFlight)
	return err
}

// explainWriteError asks the server whether its disk is full, which SFTP's errors do not say.
func (s sftpFS) explainWriteError(name string, size int64, err error) error {
	refused := hasType[*sftp.StatusError](err)
	err = translateSFTPError(name, err)
	if !refused {
		return err
	}
	if dir, full := s.isDiskFull(name, size); full {
		return fmt.Errorf("%w in %s; free some space or keep fewer backups", ErrNoSpace, dir)
	}
	return fmt.Errorf("%w; look for a quota or a read-only disk", err)
}

// isDiskFull reports whether there is no room for a file. It measures dir, the nearest
// directory above the file for which the server answers.
func (s sftpFS) isDiskFull(name string, size int64) (dir string, full bool) {
	if !s.supports("statvfs") {
		return "", false
	}
	dir = name
	for dir != path.Dir(dir) {
		dir = path.Dir(dir)
		disk, err := s.StatVFS(dir)
		if err != nil {
			continue
		}
		outOfBytes := disk.Bavail*disk.Frsize < uint64(size)+packetBytes
		outOfInodes := disk.Files > 0 && disk.Favail == 0
		return dir, outOfBytes || outOfInodes
	}
	return "", false
}
