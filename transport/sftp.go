package transport

import (
	"errors"
	"fmt"
	"io/fs"
	"path"

	"github.com/pkg/sftp"
	"golang.org/x/crypto/ssh"
)

const (
	// packetBytes is the largest read or write that every server takes.
	packetBytes = 32 << 10
	// packetsInFlight fills the 2 MiB window of an OpenSSH channel.
	packetsInFlight = 64
)

// sftpFS is a host's file system, reached through SFTP.
type sftpFS struct {
	*sftp.Client
	conn *connection
}

func startSFTP(a *attempt, c *connection) (fileSystem, error) {
	session, err := c.openSession(a)
	if err != nil {
		return nil, err
	}
	client, err := newSFTPClient(session)
	if err != nil {
		_ = session.Close()
		return nil, fmt.Errorf("starting SFTP: %w", err)
	}
	return sftpFS{client, c}, nil
}

func newSFTPClient(session *ssh.Session) (*sftp.Client, error) {
	in, out, err := openPipes(session)
	if err != nil {
		return nil, err
	}
	if err := session.RequestSubsystem("sftp"); err != nil {
		return nil, err
	}
	return sftp.NewClientPipe(out, in, sftp.MaxConcurrentRequestsPerFile(packetsInFlight))
}

// translateSFTPError names the file in an error, and makes a refusal by the server
// permanent. A nil error stays nil.
func translateSFTPError(name string, err error) error {
	if err == nil {
		return nil
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	err = fmt.Errorf("%s: %w", name, err)
	if hasType[*sftp.StatusError](err) {
		return permanent(err)
	}
	return err
}

// isUnsupportedOperation reports whether the server answered that it lacks an operation.
func isUnsupportedOperation(err error) bool {
	status, ok := errors.AsType[*sftp.StatusError](err)
	return ok && status.FxCode() == sftp.ErrSSHFxOpUnsupported
}

// supports reports whether the server has one of OpenSSH's extensions.
func (s sftpFS) supports(extension string) bool {
	_, ok := s.HasExtension(extension + "@openssh.com")
	return ok
}

// createWithParents calls create, which makes name. Only if the directory of name turns
// out to be missing, it makes the directory and calls create again.
func (s sftpFS) createWithParents(name string, create func() error) error {
	err := create()
	dir := path.Dir(name)
	if !errors.Is(err, fs.ErrNotExist) || dir == name {
		return err
	}
	if err := s.makeDirectory(dir); err != nil {
		return err
	}
	return create()
}

func (s sftpFS) makeDirectory(dir string) error {
	err := s.createWithParents(dir, func() error { return s.Mkdir(dir) })
	if err == nil {
		_ = s.Chmod(dir, 0o700) // Some servers have no modes.
		return nil
	}
	if info, statErr := s.Stat(dir); statErr == nil && info.IsDir() {
		return nil // Another call has just made the directory.
	}
	if errors.Is(err, fs.ErrNotExist) {
		return permanent(fmt.Errorf("cannot make the directory %s; a file or a dead link is in the way", dir))
	}
	return err
}

func (s sftpFS) link(_ *attempt, from, to string) error {
	if _, err := s.Stat(from); err != nil {
		return translateSFTPError(from, err)
	}
	if !s.supports("hardlink") {
		return fmt.Errorf("%w: the server makes no hard links", errors.ErrUnsupported)
	}
	err := s.createWithParents(to, func() error { return s.Link(from, to) })
	err = translateSFTPError(to, err)
	if isPermanent(err) {
		return asUnsupported(err)
	}
	return err
}

func (s sftpFS) hash(a *attempt, name string, size int64) (Digest, error) {
	return s.conn.hashFile(a, name, size, func() (int64, error) {
		info, err := s.Stat(name)
		if err != nil {
			return 0, translateSFTPError(name, err)
		}
		return info.Size(), nil
	})
}

func (s sftpFS) rename(a *attempt, from, to string) error {
	done := a.allowSilence(0)
	defer done()
	if s.supports("posix-rename") {
		if err := s.PosixRename(from, to); !isUnsupportedOperation(err) {
			return translateSFTPError(to, err)
		}
	}
	err := s.renameInSteps(from, to)
	return translateSFTPError(to, err)
}

// renameInSteps makes do with the plain rename of SFTP, which replaces nothing. An old
// file is moved aside rather than removed, so that it can be put back after a failure.
func (s sftpFS) renameInSteps(from, to string) error {
	renameErr := s.Rename(from, to)
	if renameErr == nil {
		return nil
	}
	old, err := s.Lstat(to)
	if err != nil || old.IsDir() {
		return renameErr
	}
	aside := temporaryBeside(to)
	if err := s.Rename(to, aside); err != nil {
		return renameErr
	}
	if err := s.Rename(from, to); err != nil {
		_ = s.Rename(aside, to)
		return err
	}
	_ = s.Remove(aside) // If this fails, a sweep removes the file later.
	return nil
}

func (s sftpFS) remove(_ *attempt, name string) error {
	err := s.Remove(name)
	return translateSFTPError(name, err)
}

func (s sftpFS) walk(a *attempt, dir string, visit visitor) error {
	err := walkFiles(a, s, dir, visit)
	return translateSFTPError(dir, err)
}
