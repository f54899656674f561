package load

import (
	"net"
	"strconv"
	"time"
)

const (
	// batchSize is the size at which a batch is sent.
	batchSize = 64 << 10
	// A payload of at least largePayload bytes is not copied. The dump is not read further
	// until the server has stored such a payload.
	largePayload = 2 << 20

	crlf = "\r\n"
)

// A request is the command for one key.
type request struct {
	key, payload []byte
	expiryMS     int64 // 0 if the key does not expire
	// memory is an estimate of what the key takes on the server.
	memory int64

	retries retries

	// These hold the reply.
	exists     bool
	liveMemory int64
	refusal    string
}

// A batch is the commands for one node that are written together. The batch is kept
// until their replies are in, because any command may have to be sent to another node.
type batch struct {
	node *node
	// The batch's bytes are parts and then data. Only a batch with a large payload has parts.
	parts      net.Buffers
	partsBytes int
	data       []byte
	requests   []request
	// done gets the batch back when its replies are in, or when its link has failed.
	done chan<- *batch

	// answered counts the requests whose reply has been read.
	answered int
	err      error
}

func (b *batch) size() int { return b.partsBytes + len(b.data) }

// deadlineFor allows for a slow network, and for the server's work on that many bytes.
func deadlineFor(size int) time.Time {
	const slowestBytesPerSecond = 256 << 10
	transferTime := time.Duration(size/slowestBytesPerSecond) * time.Second
	return time.Now().Add(replyTimeout + transferTime)
}

// add appends the command for q. The batch keeps q, with slices that point at the batch's own copies.
func (b *batch) add(q request, mode sendMode) {
	if q.retries.asking {
		b.data = append(b.data, "*1\r\n$6\r\nASKING\r\n"...)
	}
	switch mode {
	case askExists:
		b.appendQuestion(&q, "*2\r\n$6\r\nEXISTS\r\n")
	case askMemory:
		b.appendQuestion(&q, "*3\r\n$6\r\nMEMORY\r\n$5\r\nUSAGE\r\n")
	default:
		b.appendRestore(&q, mode == restoreAll)
	}
	b.requests = append(b.requests, q)
}

// appendQuestion appends a command whose last word is the key.
func (b *batch) appendQuestion(q *request, start string) {
	b.data = append(b.data, start...)
	b.data, q.key = appendBulk(b.data, q.key)
}

// appendRestore appends: RESTORE key expiry payload [REPLACE] [ABSTTL].
func (b *batch) appendRestore(q *request, replace bool) {
	expires := q.expiryMS > 0
	words := 4
	if replace {
		words++
	}
	if expires {
		words++
	}
	var digits [20]byte
	expiry := strconv.AppendInt(digits[:0], q.expiryMS, 10)

	d := appendHeader(b.data, '*', words)
	d = append(d, "$7\r\nRESTORE\r\n"...)
	d, q.key = appendBulk(d, q.key)
	d, _ = appendBulk(d, expiry)
	if len(q.payload) < largePayload {
		d, q.payload = appendBulk(d, q.payload)
	} else {
		d = appendHeader(d, '$', len(q.payload))
		b.parts = append(b.parts, d, q.payload)
		b.partsBytes += len(d) + len(q.payload)
		d = []byte(crlf)
	}
	if replace {
		d = append(d, "$7\r\nREPLACE\r\n"...)
	}
	if expires {
		d = append(d, "$6\r\nABSTTL\r\n"...)
	}
	b.data = d
}

// appendHeader appends the first line of an array (*) or of a bulk string ($).
func appendHeader(d []byte, kind byte, length int) []byte {
	d = append(d, kind)
	d = strconv.AppendInt(d, int64(length), 10)
	return append(d, crlf...)
}

// appendBulk appends word as a bulk string. It also returns the copy of word inside the result.
func appendBulk(d, word []byte) (result, copied []byte) {
	d = appendHeader(d, '$', len(word))
	start := len(d)
	d = append(d, word...)
	d = append(d, crlf...)
	return d, d[start : start+len(word)]
}
