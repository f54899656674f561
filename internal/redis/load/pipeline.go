package load

import (
	"cmp"
	"context"
	"strings"
	"time"

	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/conn"
)

const (
	// These two limit what may await replies, over all nodes.
	maxBatchesInFlight = 32
	maxBytesInFlight   = 4 << 20

	// A refused request is sent again at once quickRetries times, and then with pauses for up to retryFor.
	quickRetries = 2
	retryFor     = 30 * time.Second
)

// sendMode says which command a pipeline sends for each key.
type sendMode struct {
	// existsOnly sends EXISTS in place of RESTORE.
	existsOnly bool
	// replace lets RESTORE overwrite a key.
	replace bool
}

func (m sendMode) command() string {
	if m.existsOnly {
		return "EXISTS"
	}
	return "RESTORE"
}

// An outcomeFunc gets each request with its final reply. db is the key's database in the dump.
type outcomeFunc func(n *node, db int, q *request)

// A pipeline routes requests to their nodes and follows redirections. Everything but
// the links' reading and writing happens on the caller's goroutine.
type pipeline struct {
	sendMode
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
	return &pipeline{sendMode: mode, target: t, outcome: outcome, done: make(chan *batch, maxBatchesInFlight)}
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
	n.openBatch.add(q, p.sendMode)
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
		p.stop(ctx, b.node.Explain(p.command(), b.err))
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
			if !p.existsOnly && !q.exists {
				l.wrote = true
			}
			p.outcome(b.node, p.fromDB, q)
		case concernsKey(conn.Refusal(q.refusal)):
			p.outcome(b.node, p.fromDB, q)
		case p.err == nil:
			// Nodes disagree for a moment when a slot moves. One pause serves the whole batch.
			if !paused && q.retries >= quickRetries {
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
	refusal := conn.Refusal(q.refusal)
	now := time.Now()
	if q.retries <= quickRetries {
		q.giveUpAt = now.Add(retryFor).Unix()
	}
	// A redirection has the form "MOVED slot host:port" or "ASK slot host:port".
	words := strings.Fields(q.refusal)
	wellFormedRedirect := isRedirect(refusal) && len(words) == 3
	redirected := wellFormedRedirect && p.target.isCluster()
	worthRetrying := redirected || isTemporary(refusal)
	if !worthRetrying || now.Unix() > q.giveUpAt {
		p.stop(ctx, n.explainWrite(p.command(), refusal))
		return
	}
	if redirected {
		next, err := p.target.followRedirect(ctx, n, words[2])
		if err != nil {
			p.stop(ctx, err)
			return
		}
		n = next
		// ASK is for this one request. MOVED says that the slot has a new owner.
		q.asking = words[0] == "ASK"
		if !q.asking {
			p.target.owners[cluster.Slot(q.key)] = n
		}
	}
	q.retries++
	q.refusal = ""
	p.add(ctx, n, q)
}
