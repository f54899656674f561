package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
)

// copyBuffered is io.Copy with a buffer large enough to keep system calls few.
func copyBuffered(w io.Writer, r io.Reader) (int64, error) {
	// The wrapper hides a WriteTo method, which would bypass the buffer.
	plainReader := struct{ io.Reader }{r}
	return io.CopyBuffer(w, plainReader, make([]byte, 128<<10))
}

// meter returns a reader whose bytes count as progress and against the bandwidth limit.
func (a *attempt) meter(r io.Reader) io.Reader { return meteredReader{a, r} }

type meteredReader struct {
	a *attempt
	r io.Reader
}

func (m meteredReader) Read(p []byte) (int, error) {
	if m.a.limiter != nil {
		// Small reads keep the waits short, so that the server does not close an idle connection.
		p = p[:min(len(p), m.a.limiter.Burst())]
	}
	n, err := m.r.Read(p)
	if cancelled := m.a.transferred(n); cancelled != nil {
		return 0, cancelled
	}
	return n, err
}

// callerReader wraps the reader that the caller gave to Put. Its delays are no stall
// and its errors are not retried, because neither is the server's fault.
type callerReader struct {
	a *attempt
	r io.ReaderAt
}

func (c callerReader) ReadAt(p []byte, offset int64) (int, error) {
	if err := context.Cause(c.a); err != nil {
		return 0, err
	}
	resume := c.a.pauseWatchdog()
	defer resume()
	n, err := c.r.ReadAt(p, offset)
	if n == len(p) {
		return n, nil
	}
	if err == nil || errors.Is(err, io.EOF) {
		err = fmt.Errorf("%w: the source ends early, before byte %d", ErrMismatch, offset+int64(n))
	} else {
		err = fmt.Errorf("reading the source: %w", err)
	}
	return n, c.a.failPermanently(err)
}

// callerWriter wraps the writer that the caller gave to Get, as callerReader wraps a reader.
type callerWriter struct {
	a *attempt
	w io.Writer
}

func (c callerWriter) Write(p []byte) (int, error) {
	if err := context.Cause(c.a); err != nil {
		return 0, err
	}
	resume := c.a.pauseWatchdog()
	defer resume()
	n, err := c.w.Write(p)
	if err == nil && n < len(p) {
		err = io.ErrShortWrite
	}
	if err != nil {
		return n, c.a.failPermanently(err)
	}
	return n, nil
}
