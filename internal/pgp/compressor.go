package pgp

import (
	"bytes"
	"io"
	"runtime"
	"sync"

	"github.com/klauspost/compress/flate"
)

const (
	blockSize  = 512 << 10
	windowSize = 32 << 10 // how far back deflate can refer
	maxWorkers = 6        // more would only wait for the one core that encrypts
)

// A block is a piece of the stream that one worker compresses.
type block struct {
	data   []byte // the end of the previous block, then this one
	primer int    // how much of data is the previous block's
	last   bool
	packed bytes.Buffer
	result []byte     // what to write
	done   chan error // receives once result is set
}

// compressor builds one deflate stream on several cores. Each block ends in a
// flush, which aligns it to a byte so that the results can simply be joined.
// A fixed number of blocks circulates, which bounds memory.
type compressor struct {
	filling *block // nil once closed
	free    chan *block
	work    chan *block // to whichever worker is idle
	ordered chan *block // to the goroutine that writes
	running sync.WaitGroup

	err    error
	failed chan struct{} // closed once err is set
}

// newCompressor writes to w from its own goroutine. Level 0 passes data unchanged.
func newCompressor(w io.Writer, level int) (*compressor, error) {
	deflaters := make([]*flate.Writer, min(runtime.GOMAXPROCS(0), maxWorkers))
	for i := 0; i < len(deflaters) && level > 0; i++ {
		var err error
		if deflaters[i], err = flate.NewWriter(nil, level); err != nil {
			return nil, err
		}
	}
	blocks := 2*len(deflaters) + 2
	c := &compressor{
		free: make(chan *block, blocks), work: make(chan *block, blocks), ordered: make(chan *block, blocks),
		failed: make(chan struct{}),
	}
	for range blocks {
		c.free <- &block{done: make(chan error, 1)}
	}
	c.filling = c.nextBlock(nil)
	for _, deflater := range deflaters {
		c.running.Go(func() {
			for b := range c.work {
				b.done <- b.compress(deflater)
			}
		})
	}
	c.running.Go(func() { c.writeInOrder(w) })
	return c, nil
}

func (b *block) compress(deflater *flate.Writer) error {
	b.result = b.data[b.primer:]
	if deflater == nil {
		return nil
	}
	b.packed.Reset()
	b.packed.Grow(len(b.result) + 1024) // enough for data that does not compress
	deflater.ResetDict(&b.packed, b.data[:b.primer])
	if _, err := deflater.Write(b.result); err != nil {
		return err
	}
	end := deflater.Flush
	if b.last {
		end = deflater.Close
	}
	err := end()
	b.result = b.packed.Bytes()
	return err
}

// writeInOrder goes on freeing blocks after an error, so that nothing waits for ever.
func (c *compressor) writeInOrder(w io.Writer) {
	for b := range c.ordered {
		if err := <-b.done; c.err == nil {
			if err == nil {
				_, err = writePieces(w, b.result)
			}
			if c.err = err; err != nil {
				close(c.failed)
			}
		}
		c.free <- b
	}
}

func (c *compressor) nextBlock(primer []byte) *block {
	b := <-c.free
	if b.data == nil {
		b.data = make([]byte, 0, windowSize+blockSize)
	}
	b.data, b.primer = append(b.data[:0], primer...), len(primer)
	return b
}

func (c *compressor) submit(b *block) {
	c.work <- b
	c.ordered <- b
}

func (c *compressor) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		select {
		case <-c.failed:
			return len(p) - len(rest), c.err
		default:
		}
		b := c.filling
		n := min(len(rest), b.primer+blockSize-len(b.data))
		b.data, rest = append(b.data, rest[:n]...), rest[n:]
		if len(b.data) == b.primer+blockSize {
			c.submit(b)
			c.filling = c.nextBlock(b.data[len(b.data)-windowSize:])
		}
	}
	return len(p), nil
}

// Close ends the stream and the goroutines. It may be called again.
func (c *compressor) Close() error {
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
