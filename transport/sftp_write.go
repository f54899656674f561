package transport

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"sync/atomic"

	"github.com/pkg/sftp"
)

// stripeBytes is how much of a file one of two sessions takes at a time. It keeps
// them close together, for file systems that fill holes with zeros.
const stripeBytes = 16 << 20

// write gives a large file two sessions, since OpenSSH lets each carry only 2 MiB
// in a round trip. Not every disk takes writes out of order, so a retry has one.
func (s sftpFiles) write(a *attempt, name string, src *io.SectionReader) error {
	striped := a.first && src.Size() > 2*stripeBytes && bytes.Contains(s.conn.client.ServerVersion(), []byte("OpenSSH"))
	err := s.explainFailure(name, src.Size(), s.writeFile(a, name, src, striped))
	if striped && outlookOf(err) == lasting && !errors.Is(err, ErrNoSpace) {
		return again(err)
	}
	return err
}

func (s sftpFiles) writeFile(a *attempt, name string, src *io.SectionReader, striped bool) error {
	var f *sftp.File
	err := s.inDirectory(name, func() (err error) {
		f, err = s.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC)
		return err
	})
	if err != nil {
		return err
	}
	a.beat()
	chmod := inBackground(func() (struct{}, error) { return struct{}{}, s.Chmod(name, 0o600) })
	if striped {
		rest := &stripes{src: src}
		second := make(chan error, 1)
		go func() { second <- s.sendBeside(a, name, rest) }()
		err = cmp.Or(rest.send(a, f), <-second)
	} else {
		_, err = f.ReadFromWithConcurrency(a.meter(src), int(min(src.Size()/packetBytes+1, packetsInFlight)))
	}
	_, _ = chmod() // some servers have no modes
	// Gateways to object storage do their real work on close.
	defer a.patience(src.Size())()
	if err == nil && s.has("fsync") {
		if err = f.Sync(); unsupported(err) {
			err = nil
		}
	}
	return cmp.Or(err, f.Close())
}

// sendBeside opens the file in a second session. If it cannot, the first sends all.
func (s sftpFiles) sendBeside(a *attempt, name string, rest *stripes) error {
	session, release, err := s.conn.session(a)
	if err != nil {
		return nil
	}
	defer release()
	client, err := speakSFTP(session)
	if err != nil {
		return nil
	}
	f, err := client.OpenFile(name, os.O_WRONLY)
	if err != nil {
		return nil
	}
	err = rest.send(a, f)
	defer a.patience(rest.src.Size())()
	return cmp.Or(err, f.Close())
}

// stripes are the parts of a file that no session has taken yet.
type stripes struct {
	src   *io.SectionReader
	taken atomic.Int64
}

func (s *stripes) send(a *attempt, f *sftp.File) error {
	for {
		offset := s.taken.Add(stripeBytes) - stripeBytes
		if offset >= s.src.Size() {
			return nil
		}
		_, err := f.Seek(offset, io.SeekStart)
		if err == nil {
			_, err = f.ReadFromWithConcurrency(a.meter(io.NewSectionReader(s.src, offset, stripeBytes)), packetsInFlight)
		}
		if err != nil {
			s.taken.Store(s.src.Size()) // so that the other session stops too
			return err
		}
	}
}

// explainFailure asks whether the disk is full, which SFTP's errors do not say.
func (s sftpFiles) explainFailure(name string, size int64, err error) error {
	if _, refused := errors.AsType[*sftp.StatusError](err); !refused {
		return answered(name, err)
	}
	for dir := name; dir != path.Dir(dir) && s.has("statvfs"); {
		dir = path.Dir(dir)
		if disk, err := s.StatVFS(dir); err == nil {
			if free := disk.Bavail * disk.Frsize; free < uint64(size)+packetBytes || disk.Files > 0 && disk.Favail == 0 {
				return fmt.Errorf("%w in %s; free some space or keep fewer backups", ErrNoSpace, dir)
			}
			break
		}
	}
	return fmt.Errorf("%w; look for a quota or a read-only disk", answered(name, err))
}
