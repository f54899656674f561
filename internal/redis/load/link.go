package load

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"net"
	"strconv"
	"time"

	"redoubt/internal/redis/conn"
)

const (
	// replyTimeout is long, because a fork or a slow command can keep a healthy server silent.
	replyTimeout = 2 * time.Minute
	// maxIdle is short, because a server may drop a client that is idle for as little as a second.
	maxIdle = 900 * time.Millisecond
	// lastRepliesTimeout is how long a stopped restore waits to learn what its last commands have written.
	lastRepliesTimeout = time.Second
)

// A link is a raw connection to one database. One goroutine writes its batches,
// and another goroutine reads their replies.
type link struct {
	conn    net.Conn
	replies *bufio.Reader
	queue   chan *batch
	// stopWatching undoes the closing of conn at the end of the context.
	stopWatching func() bool

	db int
	// busyTimeout limits the wait of one call for a busy server.
	busyTimeout time.Duration
	// batchesInFlight counts the batches that were queued and have not been handled yet.
	batchesInFlight int
	lastUsed        time.Time
	// wrote is set once the server has accepted a write on this connection.
	wrote bool
}

// connect returns the node's link to db. It replaces a link that the server may have
// dropped. The database can change only while no batch is in flight.
func (n *node) connect(ctx context.Context, db int) (*link, error) {
	if n.link != nil && n.link.isUsableFor(db) {
		return n.link, nil
	}
	n.disconnect()
	socket, err := n.Address.DialRaw(ctx)
	if err != nil {
		return nil, n.Explain("connecting", err)
	}
	n.link = startLink(ctx, socket, db)
	n.link.busyTimeout = n.busyTimeout
	if err := n.handshake(ctx, n.link); err != nil {
		n.disconnect()
		return nil, err
	}
	return n.link, nil
}

func (l *link) isUsableFor(db int) bool {
	if l.db != db {
		return false
	}
	return l.batchesInFlight > 0 || time.Since(l.lastUsed) < maxIdle
}

// startLink starts the two goroutines of a link.
func startLink(ctx context.Context, socket net.Conn, db int) *link {
	l := &link{
		conn:     socket,
		replies:  bufio.NewReaderSize(socket, 16<<10),
		queue:    make(chan *batch, maxBatchesInFlight),
		db:       db,
		lastUsed: time.Now(),
	}
	l.stopWatching = context.AfterFunc(ctx, func() {
		time.AfterFunc(lastRepliesTimeout, func() { _ = socket.Close() })
	})
	written := make(chan *batch, maxBatchesInFlight)
	go l.writeBatches(written)
	go l.readBatches(written)
	return l
}

// handshake logs in, and selects the link's database.
func (n *node) handshake(ctx context.Context, l *link) error {
	if login := n.Address.Login(); login != nil {
		if _, err := l.call(ctx, login...); err != nil {
			return n.Explain("AUTH", err)
		}
	}
	if l.db == 0 {
		return nil
	}
	_, err := l.call(ctx, "SELECT", strconv.Itoa(l.db))
	return n.Explain("SELECT", err)
}

// disconnect closes the node's link, if it has one.
func (n *node) disconnect() {
	l := n.link
	if l == nil {
		return
	}
	l.stopWatching()
	close(l.queue)
	_ = l.conn.Close() // Every reply that matters has been read.
	n.link = nil
}

// call runs one command while no batch is in flight, and waits for a busy server.
func (l *link) call(ctx context.Context, words ...string) (lines []string, err error) {
	err = WhileBusy(ctx, l.busyTimeout, func() (err error) {
		lines, err = l.callOnce(words...)
		return err
	})
	return lines, err
}

func (l *link) callOnce(words ...string) (lines []string, err error) {
	var c commands
	c.add(words...)
	return l.exchange(&c, false)
}

// readLines returns the lines of one reply, without the content of bulk strings. An error
// inside an array is one of those lines.
func (l *link) readLines() (lines []string, err error) {
	for linesLeft := 1; linesLeft > 0; linesLeft-- {
		line, err := l.readLine()
		if err != nil {
			return nil, err
		}
		// The next read may overwrite line.
		text := string(line)
		kind := text[0]
		length, _ := strconv.Atoi(text[1:])
		switch {
		case kind == '-' && len(lines) == 0:
			return nil, conn.Refusal(text[1:])
		case kind == '*':
			linesLeft += max(length, 0)
		case kind == '$' && length >= 0:
			if _, err := l.replies.Discard(length + len(crlf)); err != nil {
				return nil, err
			}
		}
		lines = append(lines, text)
	}
	return lines, nil
}

// readLine returns a line without its end. The line is never empty, and is valid until the next read.
func (l *link) readLine() ([]byte, error) {
	line, err := l.replies.ReadSlice('\n')
	if err != nil {
		return nil, err
	}
	if len(line) <= len(crlf) {
		return nil, fmt.Errorf("the reply %q is malformed", line)
	}
	return line[:len(line)-len(crlf)], nil
}

func (l *link) writeBatches(written chan<- *batch) {
	defer close(written)
	for b := range l.queue {
		_ = l.conn.SetWriteDeadline(deadlineFor(b.size())) // WriteTo reports a closed connection.

		parts := append(b.parts, b.data) //nolint:gocritic // writing uses up the slice
		_, b.err = parts.WriteTo(l.conn)
		written <- b
	}
}

func (l *link) readBatches(written <-chan *batch) {
	for b := range written {
		_ = l.conn.SetReadDeadline(deadlineFor(b.size())) // The read reports a closed connection.
		if b.err == nil {
			b.err = l.readReplies(b)
		}
		if b.err != nil {
			_ = l.conn.Close() // The batches behind this batch then fail at once.
		}
		b.done <- b
	}
}

// readReplies reads the reply to each request of a batch, and counts the replies in b.answered.
func (l *link) readReplies(b *batch) error {
	for i := range b.requests {
		if err := l.readReply(&b.requests[i]); err != nil {
			return err
		}
		b.answered++
	}
	return nil
}

// readReply reads the reply to RESTORE, EXISTS or MEMORY USAGE into q.
func (l *link) readReply(q *request) error {
	if q.retries.asking {
		line, err := l.readLine()
		if err != nil {
			return err
		}
		// After a busy server has refused ASKING, the command is refused or redirected, and is sent again.
		if line[0] == '-' && !conn.IsBusy(conn.Refusal(line[1:])) {
			return fmt.Errorf("following a slot that moves needs ASKING (+asking in an ACL): %s", line[1:])
		}
	}
	line, err := l.readLine()
	switch {
	case err != nil:
		return err
	case string(line) == "+OK", string(line) == ":0", string(line) == "$-1":
		// The key was restored, or does not exist.
	case line[0] == ':':
		q.exists = true
		q.liveMemory, err = strconv.ParseInt(string(line[1:]), 10, 64)
		return err
	case bytes.HasPrefix(line, []byte("-BUSYKEY")):
		q.exists = true
	case line[0] == '-':
		q.refusal = string(line[1:])
	default:
		return fmt.Errorf("the reply %.40q is unexpected", line)
	}
	return nil
}
