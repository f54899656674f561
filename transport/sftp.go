package transport

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"

	"github.com/pkg/sftp"
	"golang.org/x/crypto/ssh"
)

const (
	// packetBytes is the largest read or write that every server takes.
	packetBytes = 32 << 10
	// packetsInFlight fills the 2 MiB window of an OpenSSH channel.
	packetsInFlight = 64
)

// sftpFiles is a host's file system through SFTP.
type sftpFiles struct {
	*sftp.Client
	conn *connection
}

func startSFTP(a *attempt, c *connection) (files, error) {
	s, err := c.openSession(a)
	if err != nil {
		return nil, err
	}
	client, err := speakSFTP(s)
	if err != nil {
		_ = s.Close()
		return nil, fmt.Errorf("starting SFTP: %w", err)
	}
	return sftpFiles{client, c}, nil
}

func speakSFTP(s *ssh.Session) (*sftp.Client, error) {
	in, inErr := s.StdinPipe()
	out, outErr := s.StdoutPipe()
	if err := cmp.Or(inErr, outErr, s.RequestSubsystem("sftp")); err != nil {
		return nil, err
	}
	return sftp.NewClientPipe(out, in, sftp.MaxConcurrentRequestsPerFile(packetsInFlight))
}

// answered names the file in an error, and makes the server's refusals final.
func answered(name string, err error) error {
	if err == nil {
		return nil
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	err = fmt.Errorf("%s: %w", name, err)
	if _, ok := errors.AsType[*sftp.StatusError](err); ok {
		return permanent(err)
	}
	return err
}

func (s sftpFiles) has(extension string) bool {
	_, ok := s.HasExtension(extension + "@openssh.com")
	return ok
}

func unsupported(err error) bool {
	status, ok := errors.AsType[*sftp.StatusError](err)
	return ok && status.FxCode() == sftp.ErrSSHFxOpUnsupported
}

// inDirectory calls create, and makes the directory only if that finds it missing.
func (s sftpFiles) inDirectory(name string, create func() error) error {
	err := create()
	dir := path.Dir(name)
	if !errors.Is(err, fs.ErrNotExist) || dir == name {
		return err
	}
	if err := s.inDirectory(dir, func() error { return s.Mkdir(dir) }); err == nil {
		_ = s.Chmod(dir, 0o700) // some servers have no modes
	} else if info, statErr := s.Stat(dir); statErr != nil || !info.IsDir() {
		if errors.Is(err, fs.ErrNotExist) {
			return permanent(fmt.Errorf("cannot make the directory %s; a file or a dead link is in the way", dir))
		}
		return err
	}
	return create()
}

func (s sftpFiles) link(_ *attempt, from, to string) error {
	if _, err := s.Stat(from); err != nil {
		return answered(from, err)
	}
	if !s.has("hardlink") {
		return fmt.Errorf("%w: the server makes no hard links", errors.ErrUnsupported)
	}
	err := answered(to, s.inDirectory(to, func() error { return s.Link(from, to) }))
	if err != nil && outlookOf(err) == lasting {
		return fmt.Errorf("%w: %w", errors.ErrUnsupported, opaque(err))
	}
	return err
}

// read keeps many requests in flight by itself. The library's parallel download
// skips bytes without a word when a server answers with fewer than it was asked for.
func (s sftpFiles) read(a *attempt, name string, d *download) error {
	stat := inBackground(func() (fs.FileInfo, error) { return s.Stat(name) })
	f, err := s.Open(name)
	if err != nil {
		return answered(name, err)
	}
	defer func() { go f.Close() }() // nothing depends on the answer
	info, err := stat()
	if err != nil {
		return answered(name, err)
	}
	if err := d.beginFile(name, info); err != nil {
		return err
	}
	var queue []func() ([]byte, error)
	var spare []byte
	for asked := d.offset; d.offset < d.size; queue = queue[1:] {
		for ; asked < d.size && len(queue) < packetsInFlight; asked += packetBytes {
			offset, size := asked, min(packetBytes, d.size-asked)
			packet := slices.Grow(spare[:0], int(size))[:size]
			spare = nil
			queue = append(queue, inBackground(func() ([]byte, error) {
				_, err := f.ReadAt(packet, offset)
				return packet, err
			}))
		}
		if spare, err = queue[0](); err != nil {
			return answered(name, err)
		}
		if err := a.transferred(len(spare)); err != nil {
			return err
		}
		if _, err := d.Write(spare); err != nil {
			return err
		}
	}
	return nil
}

func (s sftpFiles) hash(a *attempt, name string, size int64) (Digest, error) {
	return s.conn.hashFile(a, name, size, func() (int64, error) {
		info, err := s.Stat(name)
		if err != nil {
			return 0, answered(name, err)
		}
		return info.Size(), nil
	})
}

func (s sftpFiles) rename(a *attempt, from, to string) error {
	defer a.patience(0)()
	if s.has("posix-rename") {
		if err := s.PosixRename(from, to); !unsupported(err) {
			return answered(to, err)
		}
	}
	err := s.Rename(from, to)
	if err == nil {
		return nil
	}
	// Plain rename replaces nothing. The old file steps aside, so it can come back.
	aside := temporaryBeside(to)
	if info, statErr := s.Lstat(to); statErr != nil || info.IsDir() || s.Rename(to, aside) != nil {
		return answered(to, err)
	}
	if err = s.Rename(from, to); err != nil {
		_ = s.Rename(aside, to)
	} else {
		_ = s.Remove(aside) // or a sweep will
	}
	return answered(to, err)
}

func (s sftpFiles) remove(_ *attempt, name string) error { return answered(name, s.Remove(name)) }

func (s sftpFiles) walk(a *attempt, dir string) ([]Object, error) {
	// A large directory takes many round trips, which the library does not show.
	defer a.patience(0)()
	objects, err := browse(a, s, dir)
	return objects, answered(dir, err)
}

// ReadDir guards against the library taking a closed channel, which it meets as
// io.EOF, for the end of the directory: a further answer proves that it was open.
func (s sftpFiles) ReadDir(name string) ([]fs.FileInfo, error) {
	entries, err := s.Client.ReadDir(name)
	if err == nil {
		_, err = s.Lstat(name)
	}
	return entries, err
}
