package rdb

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"

	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// Valkey can compress a whole dump: this magic, four bytes of envelope, and one
// LZ4 or Zstandard frame.
const envelopeMagic = "VCS"

// maxZstdWindow is enough for levels up to 19. LZ4 blocks have at most 4 MiB.
const maxZstdWindow = 8 << 20

// unwrap runs job on the RDB inside an envelope, and adopts its summary.
func (w *walker) unwrap(job func(*walker)) {
	w.summed = false
	envelope := [7]byte(w.take(7))
	version, codec, reserved, content := envelope[3], envelope[4], envelope[5], envelope[6]
	if version != 1 || codec != 1 && codec != 2 || reserved != 0 || content != 1 {
		w.failf("unknown compression envelope % x", envelope[3:])
	}
	f := &frame{in: &w.input, zstd: codec == 2}
	f.header()
	decoder, closeDecoder := f.decoder()
	defer closeDecoder()
	if !w.ok() {
		w.concludeStopped()
		return
	}
	inner := newWalker(bufio.NewReaderSize(decoder, bufferSize), w.opts)
	inner.frameSummed = f.trailer > 0
	job(inner)
	if inner.Checksum != ChecksumNone {
		inner.drain() // the frame's own checksum comes last
	}
	w.Summary = inner.Summary
	w.Compression = "lz4"
	if f.zstd {
		w.Compression = "zstd"
	}
	switch {
	case errors.Is(inner.ioErr, zstd.ErrWindowSizeExceeded), errors.Is(inner.ioErr, zstd.ErrDecoderSizeExceeded):
		w.failf("the zstd frame needs a window above the limit of %d MiB", maxZstdWindow>>20)
	case inner.ioErr != nil:
		w.failf("the %s frame is broken: %v", w.Compression, inner.ioErr)
	}
	if !w.ok() {
		w.concludeStopped()
		if w.Checksum = ChecksumNone; w.Verdict == Damaged && inner.frameSummed {
			w.Checksum = ChecksumBad
		}
	}
}

// frame passes on exactly one frame by following its block sizes. Both decoders
// would otherwise take whatever comes after it for another frame.
type frame struct {
	in       *input
	zstd     bool
	left     uint64 // bytes to pass on before the next block header
	last     bool   // no block follows them
	blockSum uint64 // bytes of checksum after each block
	trailer  uint64 // bytes of checksum after the last
}

func (f *frame) decoder() (r io.Reader, release func()) {
	if !f.zstd {
		return lz4.NewReader(f), func() {}
	}
	d, err := zstd.NewReader(f, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true), zstd.WithDecoderMaxMemory(maxZstdWindow))
	if err != nil {
		f.in.failf("cannot start on the zstd frame: %v", err)
		return nil, func() {}
	}
	return d, d.Close
}

// ahead returns the next n bytes, at most 8, as a little-endian number.
func (f *frame) ahead(n int) uint64 {
	var b [8]byte
	if f.in.need(n) {
		copy(b[:n], f.in.buf[f.in.pos:])
	}
	return binary.LittleEndian.Uint64(b[:])
}

func (f *frame) header() {
	start := f.ahead(5)
	magic, flags := uint32(start), start>>32
	bit := func(n int) uint64 { return flags >> n & 1 }
	f.trailer = 4 * bit(2)
	switch {
	case f.zstd && magic == 0xFD2FB528:
		singleSegment := bit(5)
		f.left = 6 - singleSegment + [4]uint64{0, 1, 2, 4}[flags&3] + [4]uint64{singleSegment, 2, 4, 8}[flags>>6]
	case !f.zstd && magic == 0x184D2204:
		f.left, f.blockSum = 7+8*bit(3)+4*bit(0), 4*bit(4)
	default:
		f.in.failf("no compressed frame follows the envelope")
	}
}

func (f *frame) nextBlock() {
	if f.zstd {
		const repeatedByte = 1
		header := f.ahead(3)
		f.left, f.last = 3+header>>3, header&1 == 1
		if header>>1&3 == repeatedByte {
			f.left = 3 + 1
		}
	} else if header := f.ahead(4); header == 0 {
		f.left, f.last = 4, true
	} else {
		f.left = 4 + header&^(1<<31) + f.blockSum
	}
	if f.last {
		f.left += f.trailer
	}
}

func (f *frame) Read(p []byte) (int, error) {
	if f.left == 0 {
		if f.last {
			return 0, io.EOF
		}
		f.nextBlock()
	}
	n := copy(p, f.in.some(min(f.left, uint64(len(p)))))
	if f.left -= uint64(n); !f.in.ok() {
		return n, io.ErrUnexpectedEOF
	}
	return n, nil
}
