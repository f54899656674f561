package load

import (
	"context"
	"fmt"
	"net"
	"strings"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/redis/conn"
)

// commands are some commands in the form in which they are sent.
type commands struct {
	data  []byte
	count int

	// The last command may be open for more arguments. It is then not in data yet.
	openName  string
	openWords []byte
	openCount int
}

func (c *commands) size() int { return len(c.data) + len(c.openWords) }

func (c *commands) reset() { *c = commands{data: c.data[:0], openWords: c.openWords[:0]} }

// add appends a whole command.
func (c *commands) add(words ...string) {
	c.finish()
	c.data = appendHeader(c.data, '*', len(words))
	for _, word := range words {
		c.data = appendHeader(c.data, '$', len(word))
		c.data = append(c.data, word...)
		c.data = append(c.data, crlf...)
	}
	c.count++
}

// extend adds arguments to the open command. If no command of that name is open, it opens one for key.
func (c *commands) extend(name, key string, arguments ...[]byte) {
	if c.openName != name {
		c.finish()
		c.openName = name
		c.addWords([]byte(name), []byte(key))
	}
	c.addWords(arguments...)
}

func (c *commands) addWords(words ...[]byte) {
	for _, word := range words {
		c.openWords, _ = appendBulk(c.openWords, word)
	}
	c.openCount += len(words)
}

// finish closes the open command, if there is one.
func (c *commands) finish() {
	if c.openName == "" {
		return
	}
	c.data = appendHeader(c.data, '*', c.openCount)
	c.data = append(c.data, c.openWords...)
	c.count++
	c.openName = ""
	c.openWords = c.openWords[:0]
	c.openCount = 0
}

// exchange sends commands while no batch is in flight, and returns the lines of the last reply.
// If the last command is refused, the error is the first refusal, which caused the others.
func (l *link) exchange(c *commands, asking bool) (lines []string, err error) {
	c.finish()
	parts := net.Buffers{c.data}
	replies := c.count
	if asking {
		parts = net.Buffers{aof.Command("ASKING"), c.data}
		replies++
	}
	_ = l.conn.SetDeadline(deadlineFor(len(c.data))) // WriteTo reports a closed connection.
	if _, err := parts.WriteTo(l.conn); err != nil {
		return nil, err
	}
	var firstRefusal error
	for range replies {
		lines, err = l.readLines()
		if err != nil && !isRefusal(err) {
			return nil, err
		}
		if firstRefusal == nil {
			firstRefusal = err
		}
	}
	l.lastUsed = time.Now()
	switch {
	case err == nil:
		return lines, nil
	case hasPrefix(err, "EXEC without MULTI"):
		// Some of the commands may have run, so they must not be sent again.
		return nil, fmt.Errorf("the server refused MULTI: %v", firstRefusal.Error())
	}
	return nil, abortCause(firstRefusal)
}

// abortCause returns the refusal that made a server discard a transaction, if err names one.
func abortCause(err error) error {
	if cause, named := strings.CutPrefix(err.Error(), "EXECABORT Transaction discarded because of: "); named {
		return conn.Refusal(cause)
	}
	return err
}

// A slotCall is one command, or one transaction, for keys in the slot of key.
type slotCall struct {
	// name is for messages.
	name     string
	db       int
	key      []byte
	commands *commands
	retries  *retries
}

// call sends c to the node that has its slot, and again if that node redirects it or is busy. It returns
// the node that ran c, and the lines of the last reply. A refusal that concerns a key is returned as it is.
func (t *target) call(ctx context.Context, c slotCall) (n *node, lines []string, err error) {
	n = t.owner(c.key)
	c.retries.asking = false
	for {
		if err := context.Cause(ctx); err != nil {
			return nil, nil, err
		}
		l, err := n.connect(ctx, c.db)
		if err != nil {
			return nil, nil, err
		}
		lines, err := l.exchange(c.commands, c.retries.asking)
		if err == nil {
			return n, lines, nil
		}
		if !isRefusal(err) {
			n.disconnect()
			return nil, nil, causeOr(ctx, n.Explain(c.name, err))
		}
		refusal := conn.Refusal(err.Error())
		if concernsKey(refusal) {
			return nil, nil, keyError(refusal)
		}
		if c.retries.needsPause() {
			if err := conn.Pause(ctx); err != nil {
				return nil, nil, err
			}
		}
		n, err = t.reroute(ctx, n, c.name, c.key, refusal, c.retries)
		if err != nil {
			return nil, nil, err
		}
	}
}

// causeOr prefers the end of ctx to the error that it has caused.
func causeOr(ctx context.Context, err error) error {
	if cause := context.Cause(ctx); cause != nil {
		return cause
	}
	return err
}
