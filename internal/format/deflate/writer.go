package deflate

import (
	"io"
	"runtime"
	"sync"
)

// maxWorkers is enough: more would only wait for the one core that encrypts.
const maxWorkers = 6

// A piece is the part of the stream that one worker compresses.
type piece struct {
	data       *buffer // the end of the previous piece as history, then this piece
	start, end int     // where this piece is in data
	last       bool
	packed     []byte
	done       chan error // receives once packed is set
}

// Writer builds one stream on several cores. A fixed number of pieces
// circulates, which bounds memory.
type Writer struct {
	filling *piece // nil once closed
	free    chan *piece
	work    chan *piece // to whichever worker is idle
	ordered chan *piece // to the goroutine that writes
	running sync.WaitGroup

	err    error
	failed chan struct{} // closed once err is set
}

// NewWriter writes to w from its own goroutine, until Close returns. Level 0
// passes the data on unchanged, which is not deflate.
func NewWriter(w io.Writer, level int) (*Writer, error) {
	encoders := make([]encoder, min(runtime.GOMAXPROCS(0), maxWorkers))
	for i := range encoders {
		e, err := newEncoder(level)
		if err != nil {
			return nil, err
		}
		encoders[i] = e
	}
	pieces := 2*len(encoders) + 2
	c := &Writer{
		free:    make(chan *piece, pieces),
		work:    make(chan *piece, pieces),
		ordered: make(chan *piece, pieces),
		failed:  make(chan struct{}),
	}
	for range pieces {
		c.free <- &piece{done: make(chan error, 1)}
	}
	c.filling = c.nextPiece(nil)
	for _, e := range encoders {
		c.running.Go(func() {
			for p := range c.work {
				p.done <- e.compress(p)
			}
		})
	}
	c.running.Go(func() { c.writeInOrder(w) })
	return c, nil
}

// writeInOrder writes each piece once it is compressed. After an error it goes on
// freeing pieces, so that nothing waits for ever.
func (c *Writer) writeInOrder(w io.Writer) {
	for p := range c.ordered {
		err := <-p.done
		if c.err == nil && err == nil {
			_, err = w.Write(p.packed)
		}
		if c.err == nil && err != nil {
			c.err = err
			close(c.failed)
		}
		c.free <- p
	}
}

// nextPiece waits for a free piece, and starts it with history.
func (c *Writer) nextPiece(history []byte) *piece {
	p := <-c.free
	if p.data == nil {
		p.data = new(buffer)
	}
	p.start = copy(p.data[:], history)
	p.end = p.start
	return p
}

func (c *Writer) submit(p *piece) {
	c.work <- p
	c.ordered <- p
}

func (c *Writer) Write(data []byte) (int, error) {
	rest := data
	for len(rest) > 0 {
		select {
		case <-c.failed:
			return len(data) - len(rest), c.err
		default:
		}
		p := c.filling
		n := copy(p.data[p.end:bufferSize], rest)
		p.end += n
		rest = rest[n:]
		if p.end == bufferSize {
			c.submit(p)
			c.filling = c.nextPiece(p.data[bufferSize-windowSize : bufferSize])
		}
	}
	return len(data), nil
}

// Close ends the stream and the goroutines. It may be called again.
func (c *Writer) Close() error {
	if c.filling != nil {
		c.filling.last = true
		c.submit(c.filling)
		c.filling = nil
		close(c.work)
		close(c.ordered)
		c.running.Wait()
	}
	return c.err
}
