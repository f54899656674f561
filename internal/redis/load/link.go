package load

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/redis/conn"
)

const (
	// A fork or a slow command can keep a healthy server silent for long.
	patience = 2 * time.Minute
	// A server may drop a client that is idle for as little as a second.
	maxIdle = 900 * time.Millisecond
)

// A link is a raw connection to one database. One goroutine writes its batches,
// and another reads their replies.
type link struct {
	conn    net.Conn
	replies *bufio.Reader
	queue   chan *batch
	unwatch func() bool

	db     int
	flying int // batches that have not come back
	used   time.Time
	wrote  bool
}

// connect returns the node's link, which it replaces if it may have gone stale.
// The database can change only while no batch is under way.
func (n *node) connect(ctx context.Context, db int) (*link, error) {
	if l := n.link; l != nil && l.db == db && (l.flying > 0 || time.Since(l.used) < maxIdle) {
		return l, nil
	}
	n.hangUp()
	conn, err := n.Address.DialRaw(ctx)
	if err != nil {
		return nil, n.Explain("connecting", err)
	}
	l := &link{conn: conn, replies: bufio.NewReaderSize(conn, 16<<10), queue: make(chan *batch, maxBatches), db: db, used: time.Now()}
	l.unwatch = context.AfterFunc(ctx, func() { _ = conn.Close() })
	n.link = l
	written := make(chan *batch, maxBatches)
	go l.writeBatches(written)
	go l.readBatches(written)
	if err := n.greet(l); err != nil {
		n.hangUp()
		return nil, err
	}
	return l, nil
}

func (n *node) greet(l *link) (err error) {
	if login := n.Address.Login(); login != nil {
		_, err = l.call(login...)
	}
	if err != nil || l.db == 0 {
		return n.Explain("AUTH", err)
	}
	_, err = l.call("SELECT", strconv.Itoa(l.db))
	return n.Explain("SELECT", err)
}

func (n *node) hangUp() {
	if l := n.link; l != nil {
		l.unwatch()
		close(l.queue)
		_ = l.conn.Close() // every reply that matters was read
		n.link = nil
	}
}

// call runs one command while no batch is under way. It returns the lines of the
// reply, less the content of bulk strings.
func (l *link) call(words ...string) (lines []string, err error) {
	_ = l.conn.SetDeadline(time.Now().Add(patience)) // fails only if the write will
	if _, err := l.conn.Write(aof.Command(words...)); err != nil {
		return nil, err
	}
	for due := 1; due > 0; due-- {
		line, err := l.line()
		if err != nil {
			return nil, err
		}
		switch count, _ := strconv.Atoi(string(line[1:])); {
		case line[0] == '-':
			return nil, conn.Refusal(line[1:])
		case line[0] == '*':
			due += max(count, 0)
		case line[0] == '$' && count >= 0:
			if _, err := l.replies.Discard(count + 2); err != nil {
				return nil, err
			}
		}
		lines = append(lines, string(line))
	}
	l.used = time.Now()
	return lines, nil
}

// line is never empty, and valid until the next read.
func (l *link) line() ([]byte, error) {
	line, err := l.replies.ReadSlice('\n')
	if err != nil {
		return nil, err
	}
	if len(line) < 3 {
		return nil, fmt.Errorf("the reply %q is malformed", line)
	}
	return line[:len(line)-2], nil
}

// deadline allows for a slow network, and for the server's work on a large value.
func (b *batch) deadline() time.Time {
	const slowestRate = 256 << 10
	return time.Now().Add(patience + time.Duration(b.size/slowestRate)*time.Second)
}

func (l *link) writeBatches(written chan<- *batch) {
	defer close(written)
	for b := range l.queue {
		_ = l.conn.SetWriteDeadline(b.deadline()) // fails only if the write will
		parts := append(b.parts, b.data)          //nolint:gocritic // writing uses up the slice
		_, b.err = parts.WriteTo(l.conn)
		written <- b
	}
}

func (l *link) readBatches(written <-chan *batch) {
	for b := range written {
		_ = l.conn.SetReadDeadline(b.deadline()) // fails only if the read will
		for ; b.err == nil && b.answered < len(b.requests); b.answered++ {
			if b.err = l.readReply(&b.requests[b.answered]); b.err != nil {
				break
			}
		}
		if b.err != nil {
			_ = l.conn.Close() // so that the batches behind it fail at once
		}
		b.done <- b
	}
}

func (l *link) readReply(q *request) error {
	if q.asking {
		if line, err := l.line(); err != nil {
			return err
		} else if line[0] == '-' {
			return fmt.Errorf("following a slot that moves needs ASKING (+asking in an ACL): %s", line[1:])
		}
	}
	line, err := l.line()
	switch {
	case err != nil:
		return err
	case string(line) == "+OK", string(line) == ":0":
	case string(line) == ":1", bytes.HasPrefix(line, []byte("-BUSYKEY")):
		q.exists = true
	case line[0] == '-':
		q.refusal = string(line[1:])
	default:
		return fmt.Errorf("the reply %.40q is unexpected", line)
	}
	return nil
}

func appendHead(p []byte, mark byte, n int) []byte {
	return append(strconv.AppendInt(append(p, mark), int64(n), 10), '\r', '\n')
}

func appendBulk(p, word []byte) []byte {
	return append(append(appendHead(p, '$', len(word)), word...), '\r', '\n')
}

// explainWrite adds what to do about a server that takes no writes.
func (n *node) explainWrite(command string, err error) error {
	code, _, _ := strings.Cut(err.Error(), " ")
	if advice := writeAdvice[code]; advice != "" {
		return fmt.Errorf("%s refuses writes; %s: %w", n.Address, advice, err)
	}
	return n.Explain(command, err)
}

var writeAdvice = map[string]string{
	"OOM":         "raise its maxmemory",
	"MISCONF":     "its log says why it cannot write to its disk",
	"READONLY":    "it has become a replica, so restore into the new primary",
	"NOREPLICAS":  "connect its replicas, or lower min-replicas-to-write",
	"CLUSTERDOWN": "see redis-cli --cluster check",
}
