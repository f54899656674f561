package load

import (
	"cmp"
	"context"
	"time"

	"redoubt/internal/redis/conn"
)

const (
	// These two limit what may await replies, over all nodes.
	maxBatchesInFlight = 32
	maxBytesInFlight   = 4 << 20
)

// sendMode says which command a pipeline sends for each key.
type sendMode int

const (
	// restoreNew keeps a key that exists, and restoreAll overwrites it.
	restoreNew sendMode = iota
	restoreAll
	askExists
	askMemory
)

func (m sendMode) writes() bool { return m == restoreNew || m == restoreAll }

func (m sendMode) command() string {
	switch m {
	case askExists:
		return "EXISTS"
	case askMemory:
		return "MEMORY USAGE"
	default:
		return "RESTORE"
	}
}

// An outcomeFunc gets each request with its final reply. db is the key's database in the dump.
type outcomeFunc func(n *node, db int, q *request)

// A pipeline routes requests to their nodes and follows redirections. Everything but
// the links' reading and writing happens on the caller's goroutine.
type pipeline struct {
	mode    sendMode
	target  *target
	outcome outcomeFunc

	// All requests in flight are from the dump's database fromDB, and go to the server's database toDB.
	fromDB, toDB int

	// done gets the batches back from the links. unhandled holds the batches that dispatch
	// had to take from done, until receive handles them.
	done      chan *batch
	unhandled []*batch
	// spare holds batches whose buffers can be reused.
	spare []*batch

	batchesInFlight, bytesInFlight int
	sentAny                        bool
	// err is the first error that ends the restore.
	err error
}

func newPipeline(t *target, mode sendMode, outcome outcomeFunc) *pipeline {
	return &pipeline{mode: mode, target: t, outcome: outcome, done: make(chan *batch, maxBatchesInFlight)}
}

// admit waits until each node that may get key has room for a write to db.
func (p *pipeline) admit(ctx context.Context, key []byte, db int, need cost) error {
	owner := p.target.owner(key)
	if owner.importer != nil {
		if err := p.spendCredit(ctx, owner.importer, db, need); err != nil {
			return err
		}
	}
	return p.spendCredit(ctx, owner, db, need)
}

func (p *pipeline) spendCredit(ctx context.Context, n *node, db int, need cost) error {
	if !n.credit.covers(need) {
		// A node's health tells nothing of the writes that are still on their way.
		if err := p.drain(ctx); err != nil {
			return err
		}
		idle := func() error { return nil }
		if err := p.target.renewCredit(ctx, n, db, need, idle); err != nil {
			return err
		}
	}
	n.credit.spend(need)
	return nil
}

// send queues a request. The caller may reuse q's slices once send returns.
func (p *pipeline) send(ctx context.Context, fromDB, toDB int, q request) error {
	if fromDB != p.fromDB || toDB != p.toDB {
		if err := p.drain(ctx); err != nil {
			return err
		}
		p.fromDB = fromDB
		p.toDB = toDB
	}
	p.add(ctx, p.target.owner(q.key), q)
	if len(q.payload) >= largePayload {
		return p.drain(ctx)
	}
	for p.isFull() || len(p.done) > 0 {
		p.receive(ctx)
	}
	return p.err
}

func (p *pipeline) isFull() bool {
	return p.batchesInFlight >= maxBatchesInFlight || p.bytesInFlight >= maxBytesInFlight
}

// drain waits until every request has its outcome, or has been given up.
func (p *pipeline) drain(ctx context.Context) error {
	for {
		for _, n := range p.target.nodes {
			p.dispatch(ctx, n)
		}
		if p.batchesInFlight == 0 {
			return p.err
		}
		p.receive(ctx)
	}
}

// add puts a request into the node's open batch, and sends the batch once it is full.
func (p *pipeline) add(ctx context.Context, n *node, q request) {
	if n.openBatch == nil {
		n.openBatch = p.newBatch(n)
	}
	n.openBatch.add(q, p.mode)
	if n.openBatch.size() >= batchSize {
		p.dispatch(ctx, n)
	}
}

func (p *pipeline) newBatch(n *node) *batch {
	b := &batch{node: n, done: p.done}
	if last := len(p.spare) - 1; last >= 0 {
		b.data = p.spare[last].data[:0]
		b.requests = p.spare[last].requests[:0]
		p.spare = p.spare[:last]
	}
	return b
}

// recycle keeps a batch's buffers for newBatch, unless they have grown unusually large.
func (p *pipeline) recycle(b *batch) {
	if cap(b.data) <= 2*batchSize {
		clear(b.requests)
		p.spare = append(p.spare, &batch{data: b.data, requests: b.requests})
	}
}

// dispatch hands the node's open batch to its link. After an error it drops the batch.
func (p *pipeline) dispatch(ctx context.Context, n *node) {
	b := n.openBatch
	n.openBatch = nil
	if ctx.Err() != nil {
		p.stop(ctx, ctx.Err())
	}
	if b == nil || p.err != nil {
		return
	}
	l, err := n.connect(ctx, p.toDB)
	if err != nil {
		p.stop(ctx, err)
		return
	}
	l.batchesInFlight++
	p.batchesInFlight++
	p.bytesInFlight += b.size()
	p.sentAny = true
	for {
		select {
		case l.queue <- b:
			return
		case finished := <-p.done:
			// A full link may be waiting for room in done. Not taking from done would deadlock.
			p.unhandled = append(p.unhandled, finished)
		}
	}
}

// stop ends the restore. The first error wins, and the end of ctx wins over the error that it causes.
func (p *pipeline) stop(ctx context.Context, err error) {
	p.err = cmp.Or(p.err, context.Cause(ctx), err)
}

// receive waits for one batch to come back, and handles its replies.
func (p *pipeline) receive(ctx context.Context) {
	b := p.nextFinished()
	l := b.node.link
	l.batchesInFlight--
	l.lastUsed = time.Now()
	p.batchesInFlight--
	p.bytesInFlight -= b.size()

	p.handleReplies(ctx, b, l)
	if b.err != nil {
		p.stop(ctx, b.node.Explain(p.mode.command(), b.err))
	}
	p.recycle(b)
}

func (p *pipeline) nextFinished() *batch {
	if len(p.unhandled) == 0 {
		return <-p.done
	}
	b := p.unhandled[0]
	p.unhandled = p.unhandled[1:]
	return b
}

// handleReplies reports the outcome of each answered request of b, or sends the request again.
func (p *pipeline) handleReplies(ctx context.Context, b *batch, l *link) {
	paused := false
	for i := range b.answered {
		q := &b.requests[i]
		switch {
		case q.refusal == "":
			if p.mode.writes() && !q.exists {
				l.wrote = true
			}
			p.outcome(b.node, p.fromDB, q)
		case concernsKey(conn.Refusal(q.refusal)):
			p.outcome(b.node, p.fromDB, q)
		case p.err == nil:
			// Nodes disagree for a moment when a slot moves. One pause serves the whole batch.
			if !paused && q.retries.needsPause() {
				paused = true
				if err := conn.Pause(ctx); err != nil {
					p.stop(ctx, err)
				}
			}
			p.retry(ctx, b.node, *q)
		}
	}
}

// retry sends a request again if n has redirected it, or has refused it only for the moment.
// Any other refusal ends the restore.
func (p *pipeline) retry(ctx context.Context, n *node, q request) {
	next, err := p.target.reroute(ctx, n, p.mode.command(), q.key, conn.Refusal(q.refusal), &q.retries)
	if err != nil {
		p.stop(ctx, err)
		return
	}
	q.refusal = ""
	p.add(ctx, next, q)
}
