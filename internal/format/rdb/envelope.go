package rdb

import (
	"bufio"
	"errors"

	"github.com/klauspost/compress/zstd"
)

// Valkey can compress a whole dump. The file is then an envelope, followed by one
// LZ4 or Zstandard frame. The envelope is this magic and four bytes: a version, a
// codec, a zero and the kind of content.
const (
	envelopeMagic   = "VCS"
	envelopeSize    = len(envelopeMagic) + 4
	envelopeVersion = 1
	codecLZ4        = 1
	codecZstd       = 2
	contentRDB      = 1
)

func (w *walker) atEnvelope() bool {
	n := len(envelopeMagic)
	return w.need(n) && string(w.buf[:n]) == envelopeMagic
}

// readEnvelope returns the frame that follows the envelope.
func (w *walker) readEnvelope() *frame {
	envelope := w.take(envelopeSize)
	fields := [4]byte(envelope[len(envelopeMagic):])
	isLZ4 := fields == [4]byte{envelopeVersion, codecLZ4, 0, contentRDB}
	isZstd := fields == [4]byte{envelopeVersion, codecZstd, 0, contentRDB}
	if !isLZ4 && !isZstd {
		w.failf("unknown compression envelope % x", fields[:])
	}
	f := &frame{in: &w.input, zstd: isZstd}
	f.start()
	return f
}

// unwrap runs job on the RDB inside an envelope, and adopts the summary of that RDB.
func (w *walker) unwrap(job func(*walker)) {
	w.checksumming = false
	f := w.readEnvelope()
	decoder, closeDecoder := f.decoder()
	defer closeDecoder()
	if !w.ok() {
		w.concludeStopped()
		return
	}

	inner := newWalker(bufio.NewReaderSize(decoder, bufferSize), w.opts)
	inner.frameHasChecksum = f.contentChecksumSize > 0
	job(inner)
	if inner.Checksum != ChecksumNone {
		inner.drain() // the frame's own checksum comes last
	}
	w.Summary = inner.Summary
	w.Compression = f.codec()

	switch {
	case errors.Is(inner.ioErr, zstd.ErrWindowSizeExceeded), errors.Is(inner.ioErr, zstd.ErrDecoderSizeExceeded):
		w.failf("the zstd frame needs a window above the limit of %d MiB", maxZstdWindow>>20)
	case inner.ioErr != nil:
		w.failf("the %s frame is broken: %v", w.Compression, inner.ioErr)
	}
	if w.ok() {
		return
	}
	w.concludeStopped()
	w.Checksum = ChecksumNone
	if w.Verdict == Damaged && inner.frameHasChecksum {
		w.Checksum = ChecksumBad
	}
}
