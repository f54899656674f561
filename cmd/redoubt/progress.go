package main

import (
	"io"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
)

// progressBars draws transfers on a terminal. Logs written to it appear above
// the bars.
type progressBars struct {
	*mpb.Progress
	closed bool
}

func newProgressBars(w io.Writer) *progressBars {
	return &progressBars{Progress: mpb.New(mpb.WithOutput(w), mpb.WithWidth(40))}
}

// add shows a bar, which advances by the bytes that are written to it.
func (p *progressBars) add(label string, total int64) io.WriteCloser {
	name := decor.Name(printable(label), decor.WCSyncSpaceR)
	counters := decor.CountersKibiByte("% .1f / % .1f")
	speed := decor.AverageSpeed(decor.SizeB1024(0), "  % .1f")
	return bar{p.AddBar(total, mpb.BarRemoveOnComplete(), mpb.PrependDecorators(name), mpb.AppendDecorators(counters, speed))}
}

// close waits until the bars are gone. It can be called twice, and on nil.
func (p *progressBars) close() {
	if p != nil && !p.closed {
		p.closed = true
		p.Wait()
	}
}

type bar struct{ *mpb.Bar }

func (b bar) Write(p []byte) (int, error) {
	b.IncrBy(len(p))
	return len(p), nil
}

func (b bar) Close() error {
	b.Abort(true)
	return nil
}
