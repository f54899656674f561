package pgp

import "io"

const (
	pipeChunks    = 4
	pipeChunkSize = 256 << 10
)

// A pipe carries a stream from one goroutine to the next in a few reused
// chunks, so that both can work at once.
type pipe struct {
	free chan []byte // chunks to fill
	full chan []byte // chunks to read
	stop <-chan struct{}
	err  error // why the stream ended; set before full is closed

	// Only the reading side uses these.
	chunk  []byte
	unread []byte // the rest of chunk
}

func newPipe(stop <-chan struct{}) *pipe {
	p := &pipe{free: make(chan []byte, pipeChunks), full: make(chan []byte, pipeChunks), stop: stop}
	for range pipeChunks {
		p.free <- nil // allocated on first use, so that small files stay cheap
	}
	return p
}

// end tells the reading side that the stream has ended with err.
func (p *pipe) end(err error) {
	p.err = err
	close(p.full)
}

// send fills a free chunk from r and passes it on. It reports whether r has more.
func (p *pipe) send(chunk []byte, r io.Reader) bool {
	if chunk == nil {
		chunk = make([]byte, pipeChunkSize)
	}
	var err error
	n := 0
	for n < len(chunk) && err == nil {
		var got int
		got, err = r.Read(chunk[n:])
		n += got
	}
	p.full <- chunk[:n]
	if err != nil {
		p.end(err)
	}
	return err == nil
}

// sendAll passes on r until it ends or the pipe is stopped.
func (p *pipe) sendAll(r io.Reader) {
	for {
		select {
		case chunk := <-p.free:
			more := p.send(chunk, r)
			if !more {
				return
			}
		case <-p.stop:
			return
		}
	}
}

func (p *pipe) Read(b []byte) (int, error) {
	for len(p.unread) == 0 {
		select {
		case chunk, open := <-p.full:
			if !open {
				return 0, p.err
			}
			p.setChunk(chunk)
		case <-p.stop:
			return 0, errClosed
		}
	}
	return p.take(b), nil
}

// setChunk makes chunk the current chunk.
func (p *pipe) setChunk(chunk []byte) {
	p.chunk = chunk
	p.unread = chunk
}

// take copies from the current chunk, and frees the chunk once it is used up.
func (p *pipe) take(b []byte) int {
	n := copy(b, p.unread)
	p.unread = p.unread[n:]
	if len(p.unread) == 0 {
		p.free <- p.chunk[:cap(p.chunk)]
	}
	return n
}
