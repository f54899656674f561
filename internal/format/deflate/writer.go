package deflate

import (
	"bytes"
	"fmt"
	"io"
	"runtime"
	"sync"

	"github.com/klauspost/compress/flate"
)

const (
	maxFastLevel = 4 // up to here, the library is slower than fast and hardly tighter
	maxWorkers   = 6 // more would only wait for the one core that encrypts
)

// A piece is the part of the stream that one worker compresses.
type piece struct {
	data       *buffer // the end of the previous piece, then this one
	start, end int
	last       bool
	packed     []byte
	done       chan error // receives once packed is set
}

// An encoder ends each piece on a whole byte, so that the results can be joined.
type encoder interface{ compress(*piece) error }

func newEncoder(level int) (encoder, error) {
	switch {
	case level < 0 || level > 9:
		return nil, fmt.Errorf("compression level %d is not from 0 to 9", level)
	case level == 0:
		return unchanged{}, nil
	case level <= maxFastLevel:
		return new(fast), nil
	}
	w, err := flate.NewWriter(nil, level)
	return tight{w}, err
}

type unchanged struct{}

func (unchanged) compress(p *piece) error {
	p.packed = p.data[p.start:p.end]
	return nil
}

type tight struct{ *flate.Writer }

func (t tight) compress(p *piece) error {
	packed := bytes.NewBuffer(p.packed[:0])
	packed.Grow(p.end - p.start + 1024) // enough for data that does not compress
	t.ResetDict(packed, p.data[:p.start])
	if _, err := t.Write(p.data[p.start:p.end]); err != nil {
		return err
	}
	end := t.Flush
	if p.last {
		end = t.Close
	}
	err := end()
	p.packed = packed.Bytes()
	return err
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
		var err error
		if encoders[i], err = newEncoder(level); err != nil {
			return nil, err
		}
	}
	pieces := 2*len(encoders) + 2
	c := &Writer{
		free: make(chan *piece, pieces), work: make(chan *piece, pieces), ordered: make(chan *piece, pieces),
		failed: make(chan struct{}),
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

// writeInOrder goes on freeing pieces after an error, so that nothing waits for ever.
func (c *Writer) writeInOrder(w io.Writer) {
	for p := range c.ordered {
		if err := <-p.done; c.err == nil {
			if err == nil {
				_, err = w.Write(p.packed)
			}
			if c.err = err; err != nil {
				close(c.failed)
			}
		}
		c.free <- p
	}
}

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
	for rest := data; len(rest) > 0; {
		select {
		case <-c.failed:
			return len(data) - len(rest), c.err
		default:
		}
		p := c.filling
		n := copy(p.data[p.end:bufferSize], rest)
		if p.end, rest = p.end+n, rest[n:]; p.end == bufferSize {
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
