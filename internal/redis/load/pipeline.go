package load

import (
	"cmp"
	"context"
	"net"
	"strconv"
	"strings"
	"time"

	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/conn"
)

const (
	batchSize = 64 << 10
	// What may await replies, over all nodes.
	maxBatches = 32
	maxFlying  = 4 << 20
	// A payload of this size is not copied, and the dump waits until it is stored.
	largePayload = 2 << 20

	retryFor = 30 * time.Second
)

// A request is one key on its way.
type request struct {
	key, payload []byte
	expiryMS     int64 // 0 for none
	memory       int64

	asking  bool
	tries   int32
	giveUp  int64 // in Unix seconds, once it is refused again and again
	exists  bool
	refusal string
}

// A batch is the commands for one node that are written together. It is kept
// until their replies are in, since any of them may be sent elsewhere.
type batch struct {
	node     *node
	parts    net.Buffers // what comes before data
	data     []byte
	size     int
	requests []request
	done     chan<- *batch

	answered int
	err      error
}

// A pipeline routes requests to their nodes and follows redirections. All but
// the links' reading and writing happens on the caller's goroutine.
type pipeline struct {
	target *target
	// asksOnly sends EXISTS in place of RESTORE.
	asksOnly, replace bool
	// outcome gets each request's last reply, with its database in the dump.
	outcome func(n *node, db int, q *request)

	fromDB, toDB    int
	done            chan *batch
	returned, spare []*batch
	batches, bytes  int // under way
	sent            bool
	err             error // the first that ends the restore
}

func newPipeline(t *target, asksOnly, replace bool, outcome func(*node, int, *request)) *pipeline {
	return &pipeline{target: t, asksOnly: asksOnly, replace: replace, outcome: outcome, done: make(chan *batch, maxBatches)}
}

// send keeps none of q's slices once it returns.
func (p *pipeline) send(ctx context.Context, fromDB, toDB int, q request) error {
	if fromDB != p.fromDB || toDB != p.toDB {
		if err := p.settle(ctx); err != nil {
			return err
		}
		p.fromDB, p.toDB = fromDB, toDB
	}
	p.add(ctx, p.target.owner(q.key), q)
	if len(q.payload) >= largePayload {
		return p.settle(ctx)
	}
	for p.batches >= maxBatches || p.bytes >= maxFlying || len(p.done) > 0 {
		p.receive(ctx)
	}
	return p.err
}

// settle waits until every request has its outcome, or has been given up.
func (p *pipeline) settle(ctx context.Context) error {
	for {
		for _, n := range p.target.nodes {
			p.dispatch(ctx, n)
		}
		if p.batches == 0 {
			return p.err
		}
		p.receive(ctx)
	}
}

func (p *pipeline) add(ctx context.Context, n *node, q request) {
	if n.open == nil {
		n.open = &batch{node: n, done: p.done}
		if last := len(p.spare) - 1; last >= 0 {
			n.open.data, n.open.requests, p.spare = p.spare[last].data[:0], p.spare[last].requests[:0], p.spare[:last]
		}
	}
	b := n.open
	if b.encode(q, p.asksOnly, p.replace); b.size >= batchSize {
		p.dispatch(ctx, n)
	}
}

// encode appends a command, and points the request at the batch's own copies.
func (b *batch) encode(q request, asksOnly, replace bool) {
	d := b.data
	start := len(d)
	if q.asking {
		d = append(d, "*1\r\n$6\r\nASKING\r\n"...)
	}
	options, words := "", 4
	if replace {
		options, words = "$7\r\nREPLACE\r\n", 5
	}
	if asksOnly {
		d = append(d, "*2\r\n$6\r\nEXISTS\r\n"...)
	} else {
		d = append(appendHead(d, '*', words+int(min(q.expiryMS, 1))), "$7\r\nRESTORE\r\n"...)
	}
	d = appendBulk(d, q.key)
	q.key = d[len(d)-2-len(q.key) : len(d)-2]
	if !asksOnly {
		var digits [20]byte
		d = appendHead(appendBulk(d, strconv.AppendInt(digits[:0], q.expiryMS, 10)), '$', len(q.payload))
		if len(q.payload) >= largePayload {
			b.parts, b.size = append(b.parts, d, q.payload), b.size+len(d)-start+len(q.payload)
			d, start = nil, 0
		} else {
			d = append(d, q.payload...)
			q.payload = d[len(d)-len(q.payload):]
		}
		if d = append(append(d, "\r\n"...), options...); q.expiryMS > 0 {
			d = append(d, "$6\r\nABSTTL\r\n"...)
		}
	}
	b.data, b.size, b.requests = d, b.size+len(d)-start, append(b.requests, q)
}

func (p *pipeline) dispatch(ctx context.Context, n *node) {
	b := n.open
	if n.open = nil; b == nil || p.err != nil {
		return
	}
	l, err := n.connect(ctx, p.toDB)
	if err != nil {
		p.stop(ctx, err)
		return
	}
	l.flying++
	p.batches, p.bytes, p.sent = p.batches+1, p.bytes+b.size, true
	for {
		select {
		case l.queue <- b:
			return
		case back := <-p.done: // or a full link could wait for us in turn
			p.returned = append(p.returned, back)
		}
	}
}

func (p *pipeline) stop(ctx context.Context, err error) {
	p.err = cmp.Or(p.err, context.Cause(ctx), err)
}

// receive handles the replies to one batch.
func (p *pipeline) receive(ctx context.Context) {
	var b *batch
	if len(p.returned) > 0 {
		b, p.returned = p.returned[0], p.returned[1:]
	} else {
		b = <-p.done
	}
	n, l := b.node, b.node.link
	p.batches, p.bytes = p.batches-1, p.bytes-b.size
	l.flying, l.used = l.flying-1, time.Now()
	paused := false
	for i := range b.requests[:b.answered] {
		switch q := &b.requests[i]; {
		case q.refusal == "" || concernsKey(conn.Refusal(q.refusal)):
			l.wrote = l.wrote || !p.asksOnly && !q.exists && q.refusal == ""
			p.outcome(n, p.fromDB, q)
		case p.err == nil:
			// Nodes disagree for a moment when a slot changes hands.
			if !paused && q.tries >= 2 {
				paused = true
				if err := conn.Pause(ctx); err != nil {
					p.stop(ctx, err)
				}
			}
			p.retry(ctx, n, *q)
		}
	}
	if b.err != nil {
		p.stop(ctx, n.Explain(p.command(), b.err))
	}
	if cap(b.data) <= 2*batchSize {
		clear(b.requests)
		p.spare = append(p.spare, &batch{data: b.data, requests: b.requests})
	}
}

func (p *pipeline) command() string {
	if p.asksOnly {
		return "EXISTS"
	}
	return "RESTORE"
}

func isRedirect(err error) bool { return hasPrefix(err, "MOVED ", "ASK ") }

// concernsKey tells the refusal of one key from that of every write.
func concernsKey(r conn.Refusal) bool {
	text := string(r)
	return strings.HasPrefix(text, "ERR ") && !hasPrefix(r, "unknown command", "Protocol error") ||
		strings.HasPrefix(text, "NOPERM") && strings.Contains(text, "key")
}

// retry sends a request again, if its refusal is one that passes.
func (p *pipeline) retry(ctx context.Context, n *node, q request) {
	reason, now := conn.Refusal(q.refusal), time.Now()
	if q.tries <= 2 {
		q.giveUp = now.Add(retryFor).Unix()
	}
	words := strings.Fields(q.refusal)
	redirected := isRedirect(reason) && len(words) == 3 && p.target.owners != nil
	if now.Unix() > q.giveUp || !redirected && !hasPrefix(reason, "TRYAGAIN", "CLUSTERDOWN", "BUSY ", "LOADING") {
		p.stop(ctx, n.explainWrite(p.command(), reason))
		return
	}
	if redirected {
		var err error
		if n, err = p.target.follow(ctx, n, words[2]); err != nil {
			p.stop(ctx, err)
			return
		}
		if q.asking = words[0] == "ASK"; !q.asking {
			p.target.owners[cluster.Slot(q.key)] = n
		}
	}
	q.tries, q.refusal = q.tries+1, ""
	p.add(ctx, n, q)
}
