// Package ctxio lets a context end a long read of a local file.
package ctxio

import (
	"context"
	"io"
)

// Reader reads from r until ctx ends, and then fails with the cause.
func Reader(ctx context.Context, r io.Reader) io.Reader { return reader{ctx, r} }

type reader struct {
	ctx  context.Context
	from io.Reader
}

func (r reader) Read(p []byte) (int, error) {
	if r.ctx.Err() != nil {
		return 0, context.Cause(r.ctx)
	}
	return r.from.Read(p)
}
