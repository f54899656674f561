package rdb

import (
	"encoding/binary"
	"io"

	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// maxZstdWindow is enough for levels up to 19. LZ4 blocks have at most 4 MiB.
const maxZstdWindow = 8 << 20

// The frames of both codecs start with a magic number and a byte of flags.
const (
	frameMagicSize    = 4
	frameStartSize    = frameMagicSize + 1
	frameChecksumSize = 4
	// flagContentChecksum says, in both codecs, that a checksum follows the last block.
	flagContentChecksum = 1 << 2
)

// The Zstandard frame format.
const (
	zstdMagic = 0xFD2FB528

	zstdDictionaryIDMask = 0x03
	zstdSingleSegment    = 1 << 5
	zstdContentSizeShift = 6

	// From the low end, a block's header has a bit for the last block, a type and a size.
	zstdBlockHeaderSize = 3
	zstdLastBlock       = 1
	zstdBlockTypeMask   = 3 << 1
	zstdRLEBlock        = 1 << 1 // holds one byte, whatever its size says
	zstdBlockSizeShift  = 3
)

// The LZ4 frame format.
const (
	lz4Magic = 0x184D2204

	lz4HasDictionaryID  = 1 << 0
	lz4HasContentSize   = 1 << 3
	lz4HasBlockChecksum = 1 << 4

	// A block's header is a size and this flag. A header of zero ends the blocks.
	lz4BlockHeaderSize = 4
	lz4Uncompressed    = 1 << 31
)

// frame passes on exactly one frame by following its block sizes. Both decoders
// would otherwise take whatever comes after the frame for another frame.
type frame struct {
	in   *input
	zstd bool   // the codec is Zstandard, not LZ4
	left uint64 // bytes to pass on before the next block header
	last bool   // no block follows those bytes

	blockChecksumSize   uint64 // bytes after each block
	contentChecksumSize uint64 // bytes after the last block
}

func (f *frame) codec() string {
	if f.zstd {
		return "zstd"
	}
	return "lz4"
}

func (f *frame) decoder() (r io.Reader, release func()) {
	if !f.zstd {
		return lz4.NewReader(f), func() {}
	}
	d, err := zstd.NewReader(f,
		zstd.WithDecoderConcurrency(1),
		zstd.WithDecoderLowmem(true),
		zstd.WithDecoderMaxMemory(maxZstdWindow))
	if err != nil {
		f.in.failf("cannot start on the zstd frame: %v", err)
		return nil, func() {}
	}
	return d, d.Close
}

// peek returns the next n bytes, at most 8, as a little-endian number.
func (f *frame) peek(n int) uint64 {
	var b [8]byte
	if f.in.need(n) {
		copy(b[:n], f.in.buf[f.in.pos:])
	}
	return binary.LittleEndian.Uint64(b[:])
}

// start looks at the frame's header, and prepares to pass it on.
func (f *frame) start() {
	start := f.peek(frameStartSize)
	magic := uint32(start)
	flags := byte(start >> (8 * frameMagicSize))
	if flags&flagContentChecksum != 0 {
		f.contentChecksumSize = frameChecksumSize
	}
	switch {
	case f.zstd && magic == zstdMagic:
		f.left = zstdHeaderSize(flags)
	case !f.zstd && magic == lz4Magic:
		f.left = lz4HeaderSize(flags)
		if flags&lz4HasBlockChecksum != 0 {
			f.blockChecksumSize = frameChecksumSize
		}
	default:
		f.in.failf("no compressed frame follows the envelope")
	}
}

func zstdHeaderSize(flags byte) uint64 {
	dictionaryIDSizes := [4]uint64{0, 1, 2, 4}
	contentSizeSizes := [4]uint64{0, 2, 4, 8}
	size := frameStartSize + dictionaryIDSizes[flags&zstdDictionaryIDMask]
	contentSize := contentSizeSizes[flags>>zstdContentSizeShift]
	if flags&zstdSingleSegment != 0 {
		// Such a frame has no window descriptor, and always states its content's size.
		return size + max(contentSize, 1)
	}
	const windowDescriptor = 1
	return size + windowDescriptor + contentSize
}

func lz4HeaderSize(flags byte) uint64 {
	const blockDescriptor, headerChecksum = 1, 1
	var size uint64 = frameStartSize + blockDescriptor + headerChecksum
	if flags&lz4HasContentSize != 0 {
		size += 8
	}
	if flags&lz4HasDictionaryID != 0 {
		size += 4
	}
	return size
}

// nextBlock looks at a block's header, and prepares to pass the block on.
func (f *frame) nextBlock() {
	if f.zstd {
		f.nextZstdBlock()
	} else {
		f.nextLZ4Block()
	}
	if f.last {
		f.left += f.contentChecksumSize
	}
}

func (f *frame) nextZstdBlock() {
	header := f.peek(zstdBlockHeaderSize)
	size := header >> zstdBlockSizeShift
	if header&zstdBlockTypeMask == zstdRLEBlock {
		size = 1
	}
	f.left = zstdBlockHeaderSize + size
	f.last = header&zstdLastBlock != 0
}

func (f *frame) nextLZ4Block() {
	header := f.peek(lz4BlockHeaderSize)
	if header == 0 {
		f.left = lz4BlockHeaderSize
		f.last = true
		return
	}
	size := header &^ lz4Uncompressed
	f.left = lz4BlockHeaderSize + size + f.blockChecksumSize
}

func (f *frame) Read(p []byte) (int, error) {
	if f.left == 0 {
		if f.last {
			return 0, io.EOF
		}
		f.nextBlock()
	}
	data := f.in.takeUpTo(min(f.left, uint64(len(p))))
	n := copy(p, data)
	f.left -= uint64(n)
	if !f.in.ok() {
		return n, io.ErrUnexpectedEOF
	}
	return n, nil
}
