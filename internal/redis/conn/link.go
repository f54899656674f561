package conn

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"redoubt/internal/format/aof"
)

// A server that prepares a snapshot sends a line feed each second.
const linkSilence = time.Minute

// Link is a connection on which we pose as a replica.
type Link struct {
	// Reader has the stream of writes, once the snapshot has been received.
	*bufio.Reader
	Conn net.Conn
	// Fill reads from Conn for Reader. It may be replaced between reads.
	Fill func([]byte) (int, error)

	// Server is the connection for ordinary commands that the link was made from.
	Server *Server
}

type fillFunc func([]byte) (int, error)

func (f fillFunc) Read(p []byte) (int, error) { return f(p) }

// Link logs in as a replica. With snapshotOnly the server keeps no buffer of
// writes for us, and never counts us. Cancelling ctx ends only the handshake.
func (s *Server) Link(ctx context.Context, snapshotOnly bool) (*Link, error) {
	conn, err := s.Address.DialRaw(ctx)
	if err != nil {
		return nil, s.Explain("PSYNC", err)
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	l := &Link{Conn: conn, Server: s}
	l.Fill = func(p []byte) (int, error) {
		_ = conn.SetReadDeadline(time.Now().Add(linkSilence)) // Read reports a closed connection
		return conn.Read(p)
	}
	l.Reader = bufio.NewReaderSize(fillFunc(func(p []byte) (int, error) { return l.Fill(p) }), aof.BufferSize)
	if err := l.handshake(snapshotOnly); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return l, nil
}

func (l *Link) handshake(snapshotOnly bool) error {
	if login := l.Server.Address.Login(); login != nil {
		if _, err := l.call(login...); err != nil {
			return l.Server.Explain("AUTH", err)
		}
	}
	// Sentinel ignores a replica whose port is impossible. Valkey breaks off a
	// snapshot that it cannot express for the version that we name.
	options := [][]string{{"listening-port", "-1"}, {"capa", "eof"}, {"capa", "psync2"}, {"version", "10.0.0"}}
	if snapshotOnly {
		options = append(options, []string{"rdb-only", "1"})
	}
	for _, option := range options {
		// An option that a server does not know does no harm.
		if _, err := l.call("REPLCONF", option[0], option[1]); err != nil && (!errors.As(err, new(Refusal)) || redis.HasErrorPrefix(err, "NO")) {
			return l.Server.Explain("REPLCONF", err)
		}
	}
	return nil
}

// Send writes a command that has no reply.
func (l *Link) Send(args ...string) error {
	_ = l.Conn.SetWriteDeadline(time.Now().Add(linkSilence)) // Write reports a closed connection
	_, err := l.Conn.Write(aof.Command(args...))
	return err
}

func (l *Link) call(args ...string) (string, error) {
	if err := l.Send(args...); err != nil {
		return "", err
	}
	return readReply(l.Reader)
}

// readReply skips the line feeds with which a server shows that it lives.
func readReply(r *bufio.Reader) (string, error) {
	for {
		line, err := r.ReadSlice('\n')
		text := strings.TrimRight(string(line[:min(len(line), 500)]), "\r\n")
		switch {
		case err != nil:
			return "", err
		case strings.HasPrefix(text, "-"):
			return "", Refusal(text[1:])
		case text != "":
			return text, nil
		}
	}
}

// Start is where the stream of writes begins.
type Start struct {
	// Full says that a snapshot comes first.
	Full   bool
	ID     string
	Offset int64
}

var (
	fullReply     = regexp.MustCompile(`^\+FULLRESYNC ([0-9a-zA-Z]{40}) (\d{1,18})$`)
	continueReply = regexp.MustCompile(`^\+CONTINUE( [0-9a-zA-Z]{40})?$`)
)

// PSync asks for the stream after offset in history id, or with an empty id for
// a snapshot. The server may answer either way.
func (l *Link) PSync(id string, offset int64) (Start, error) {
	args := []string{"PSYNC", id, strconv.FormatInt(offset+1, 10)}
	if id == "" {
		args = []string{"PSYNC", "?", "-1"}
	}
	reply, err := l.call(args...)
	if err != nil {
		return Start{}, l.Server.Explain("PSYNC", err)
	}
	if m := fullReply.FindStringSubmatch(reply); m != nil {
		offset, _ = strconv.ParseInt(m[2], 10, 64)
		return Start{Full: true, ID: m[1], Offset: offset}, nil
	}
	m := continueReply.FindStringSubmatch(reply)
	if m == nil || id == "" {
		return Start{}, fmt.Errorf("the server answered PSYNC with %.80q", reply)
	}
	if m[1] != "" {
		id = m[1][1:]
	}
	return Start{ID: id, Offset: offset}, nil
}

// ReadSnapshot copies the snapshot that PSync has announced to w.
func (l *Link) ReadSnapshot(w io.Writer) error { return receiveSnapshot(l.Reader, w) }

// receiveSnapshot copies a snapshot in either framing, and no byte more.
func receiveSnapshot(r *bufio.Reader, w io.Writer) error {
	header, err := readReply(r)
	if err != nil {
		return err
	}
	if marker, ok := strings.CutPrefix(header, "$EOF:"); ok && len(marker) == 40 {
		return copyUntil(r, w, []byte(marker))
	}
	size, err := strconv.ParseUint(header[1:], 10, 63)
	if header[0] != '$' || err != nil {
		return fmt.Errorf("the server sent %.80q where a snapshot should start", header)
	}
	_, err = io.CopyN(w, r, int64(size))
	return err
}

func copyUntil(r *bufio.Reader, w io.Writer, marker []byte) error {
	for {
		if _, err := r.Peek(len(marker)); err != nil {
			return err
		}
		data, _ := r.Peek(r.Buffered())
		// What could be the marker's start stays in the buffer.
		end, skip := bytes.Index(data, marker), len(marker)
		if end < 0 {
			end, skip = len(data)-len(marker)+1, 0
		}
		if _, err := w.Write(data[:end]); err != nil {
			return err
		}
		if _, err := r.Discard(end + skip); err != nil || skip > 0 {
			return err
		}
	}
}
