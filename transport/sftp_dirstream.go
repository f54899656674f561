package transport

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"time"

	"golang.org/x/crypto/ssh"
)

// This file speaks just enough of SFTP version 3 to read a directory piece by piece.

// These are the types of packet.
const (
	sftpInit    = 1
	sftpVersion = 2
	sftpOpenDir = 11
	sftpReadDir = 12
	sftpStatus  = 101
	sftpHandle  = 102
	sftpNames   = 104
)

// These flags say which of a file's attributes follow.
const (
	sftpHasSize       = 1
	sftpHasOwner      = 2
	sftpHasMode       = 4
	sftpHasTimes      = 8
	sftpHasExtensions = 1 << 31
)

const (
	sftpStatusEnd      = 1
	maxSFTPPacketBytes = 1 << 20
)

var errBadPacket = permanent(errors.New("the server's listing is not valid SFTP"))

// dirStream is an SFTP session that has one directory open.
type dirStream struct {
	in     io.Writer
	out    io.Reader
	handle string
	lastID uint32
}

func openDirStream(session *ssh.Session, name string) (*dirStream, error) {
	in, out, err := openPipes(session)
	if err != nil {
		return nil, err
	}
	if err := session.RequestSubsystem("sftp"); err != nil {
		return nil, err
	}
	s := &dirStream{in: in, out: out}
	if err := s.send(sftpInit, binary.BigEndian.AppendUint32(nil, 3)); err != nil {
		return nil, err
	}
	if kind, _, err := s.receive(); err != nil || kind != sftpVersion {
		return nil, errors.New("the server did not start SFTP")
	}
	if err := s.request(sftpOpenDir, name); err != nil {
		return nil, err
	}
	kind, reply, err := s.receive()
	if err != nil || kind != sftpHandle {
		return nil, errors.New("the server did not open the directory")
	}
	s.handle = reply.text()
	return s, nil
}

// read ends without an error only when the server has said that the directory has ended.
func (s *dirStream) read(inFlight int, take func([]dirEntry) error) error {
	for range inFlight - 1 {
		if err := s.request(sftpReadDir, s.handle); err != nil {
			return err
		}
	}
	for {
		if err := s.request(sftpReadDir, s.handle); err != nil {
			return err
		}
		kind, reply, err := s.receive()
		if err != nil {
			return err
		}
		if kind == sftpStatus {
			return reply.endOfDirectory()
		}
		entries := reply.entries()
		if kind != sftpNames || reply.short {
			return errBadPacket
		}
		if err := take(entries); err != nil {
			return err
		}
	}
}

func (s *dirStream) request(kind byte, argument string) error {
	s.lastID++
	return s.send(kind, ssh.Marshal(struct {
		ID       uint32
		Argument string
	}{s.lastID, argument}))
}

func (s *dirStream) send(kind byte, body []byte) error {
	packet := binary.BigEndian.AppendUint32(nil, uint32(1+len(body)))
	packet = append(packet, kind)
	packet = append(packet, body...)
	_, err := s.in.Write(packet)
	return err
}

// receive returns what follows a packet's type and ID.
func (s *dirStream) receive() (kind byte, _ *sftpReply, _ error) {
	const headerBytes = 5
	var length uint32
	if err := binary.Read(s.out, binary.BigEndian, &length); err != nil {
		return 0, nil, fmt.Errorf("the listing broke off: %w", opaque(err))
	}
	if length < headerBytes || length > maxSFTPPacketBytes {
		return 0, nil, errBadPacket
	}
	packet := make([]byte, length)
	if _, err := io.ReadFull(s.out, packet); err != nil {
		return 0, nil, fmt.Errorf("the listing broke off: %w", opaque(err))
	}
	return packet[0], &sftpReply{rest: packet[headerBytes:]}, nil
}

// sftpReply is the unread part of a packet. Beyond its end it gives zeros, and sets short.
type sftpReply struct {
	rest  []byte
	short bool
}

func (r *sftpReply) take(n uint32) []byte {
	if uint64(n) > uint64(len(r.rest)) {
		r.short = true
		r.rest = nil
		return make([]byte, 8)
	}
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *sftpReply) number() uint32 { return binary.BigEndian.Uint32(r.take(4)) }

func (r *sftpReply) text() string { return string(r.take(r.number())) }

func (r *sftpReply) endOfDirectory() error {
	code := r.number()
	if code == sftpStatusEnd {
		return nil
	}
	return permanent(fmt.Errorf("the listing failed with status %d: %s", code, r.text()))
}

func (r *sftpReply) entries() (entries []dirEntry) {
	for left := r.number(); left > 0 && !r.short; left-- {
		entries = append(entries, r.entry())
	}
	return entries
}

func (r *sftpReply) entry() dirEntry {
	entry := dirEntry{name: r.text()}
	r.text() // This is the line that ls would print.
	flags := r.number()
	if flags&sftpHasSize != 0 {
		entry.size = int64(binary.BigEndian.Uint64(r.take(8)))
	}
	if flags&sftpHasOwner != 0 {
		r.take(8)
	}
	if flags&sftpHasMode != 0 {
		entry.mode = fileTypeOf(r.number())
	}
	if flags&sftpHasTimes != 0 {
		r.number() // This is the time of the last access.
		entry.modTime = time.Unix(int64(r.number()), 0)
	}
	if flags&sftpHasExtensions != 0 {
		for left := r.number(); left > 0 && !r.short; left-- {
			r.text()
			r.text()
		}
	}
	return entry
}

// fileTypeOf reads the type in a POSIX mode. Some servers give regular files no type.
func fileTypeOf(mode uint32) fs.FileMode {
	switch mode & 0o170000 {
	case 0, 0o100000:
		return 0
	case 0o040000:
		return fs.ModeDir
	case 0o120000:
		return fs.ModeSymlink
	default:
		return fs.ModeIrregular
	}
}
