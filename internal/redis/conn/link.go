package conn

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"redoubt/internal/format/aof"
)

// maxReplyBytes is how much of a reply's line is kept.
const maxReplyBytes = 500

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

// fillReader reads through whichever function the link's Fill holds at the time.
type fillReader struct{ link *Link }

func (r fillReader) Read(p []byte) (int, error) { return r.link.Fill(p) }

// Link logs in as a replica. With snapshotOnly the server keeps no buffer of writes for
// us, and never counts us as a replica. Cancelling ctx ends only the handshake.
func (s *Server) Link(ctx context.Context, snapshotOnly bool) (*Link, error) {
	socket, err := s.Address.DialRaw(ctx)
	if err != nil {
		return nil, s.Explain("PSYNC", err)
	}
	stopWatching := context.AfterFunc(ctx, func() { _ = socket.Close() })
	defer stopWatching()

	l := &Link{Conn: socket, Server: s}
	l.Fill = l.readWithTimeout
	l.Reader = bufio.NewReaderSize(fillReader{l}, aof.BufferSize)
	if err := l.handshake(snapshotOnly); err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return l, nil
}

// readWithTimeout fails with ErrHung after HangTime of silence. A server that prepares a snapshot
// sends a line feed each second, unless it is busy with a script.
func (l *Link) readWithTimeout(p []byte) (int, error) {
	for {
		deadline := time.Now().Add(cmp.Or(l.Server.hangTime, HangTime))
		_ = l.Conn.SetReadDeadline(deadline) // Read reports a closed connection.
		n, err := l.Conn.Read(p)
		if n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
		if !l.Server.saysBusy() {
			return 0, fmt.Errorf("the server %w any more; check that its process and its machine run", ErrHung)
		}
	}
}

func (s *Server) saysBusy() bool {
	ctx, cancel := context.WithTimeout(context.Background(), probeTimeout)
	defer cancel()
	_, err := s.ReadInfo(ctx)
	return IsBusy(err)
}

func (l *Link) handshake(snapshotOnly bool) error {
	if login := l.Server.Address.Login(); login != nil {
		if _, err := l.call(login...); err != nil {
			return l.Server.Explain("AUTH", err)
		}
	}
	type option struct{ name, value string }
	options := []option{
		// Sentinel ignores a replica whose port is impossible.
		{"listening-port", "-1"},
		{"capa", "eof"},
		{"capa", "psync2"},
		// Valkey breaks off a snapshot that it cannot express for the version that we name.
		{"version", "10.0.0"},
	}
	if snapshotOnly {
		options = append(options, option{"rdb-only", "1"})
	}
	for _, o := range options {
		_, err := l.call("REPLCONF", o.name, o.value)
		if err != nil && !isUnknownOption(err) {
			return l.Server.Explain("REPLCONF", err)
		}
	}
	return nil
}

// isUnknownOption reports whether REPLCONF failed only because the server does not know
// the option, which does no harm. Refusals such as NOAUTH and NOPERM do not count.
func isUnknownOption(err error) bool {
	var refusal Refusal
	return errors.As(err, &refusal) && !redis.HasErrorPrefix(err, "NO")
}

// Send writes a command that has no reply.
func (l *Link) Send(args ...string) error {
	_ = l.Conn.SetWriteDeadline(time.Now().Add(HangTime)) // Write reports a closed connection.
	_, err := l.Conn.Write(aof.Command(args...))
	return err
}

// call writes a command and reads its one-line reply. It repeats the command while the server is
// busy or loading, until the connection is closed.
func (l *Link) call(args ...string) (string, error) {
	for {
		if err := l.Send(args...); err != nil {
			return "", err
		}
		reply, err := readReply(l.Reader)
		if !IsBusy(err) {
			return reply, err
		}
		time.Sleep(pollInterval)
	}
}

// readReply returns the next line that is not empty. A server sends empty lines as keep-alives.
func readReply(r *bufio.Reader) (string, error) {
	for {
		line, err := r.ReadSlice('\n')
		if err != nil {
			return "", err
		}
		line = line[:min(len(line), maxReplyBytes)]
		text := strings.TrimRight(string(line), "\r\n")
		if message, refused := strings.CutPrefix(text, "-"); refused {
			return "", Refusal(message)
		}
		if text != "" {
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
	continueReply = regexp.MustCompile(`^\+CONTINUE(?: ([0-9a-zA-Z]{40}))?$`)
)

// PSync asks for the stream after offset under the replication ID id. With an empty id it
// asks for a snapshot. The server may answer with a snapshot in either case.
func (l *Link) PSync(id string, offset int64) (Start, error) {
	args := []string{"PSYNC", id, strconv.FormatInt(offset+1, 10)}
	if id == "" {
		args = []string{"PSYNC", "?", "-1"}
	}
	reply, err := l.call(args...)
	if err != nil {
		return Start{}, l.Server.Explain("PSYNC", err)
	}
	if match := fullReply.FindStringSubmatch(reply); match != nil {
		snapshotOffset, _ := strconv.ParseInt(match[2], 10, 64)
		return Start{Full: true, ID: match[1], Offset: snapshotOffset}, nil
	}
	match := continueReply.FindStringSubmatch(reply)
	if match == nil || id == "" {
		return Start{}, fmt.Errorf("the server answered PSYNC with %.80q", reply)
	}
	if newID := match[1]; newID != "" {
		id = newID
	}
	return Start{ID: id, Offset: offset}, nil
}
