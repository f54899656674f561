package rdb

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
)

// A file ends in a footer, which is the end mark and a checksum.
const (
	checksumSize = 8
	footerSize   = 1 + checksumSize
)

// The first byte of a length gives its form, named here as in Redis's rdb.h. A byte
// below length14Bit is itself the length.
const (
	length14Bit = 0x40 // up to 0x7F: the low 6 bits and the next byte
	length32Bit = 0x80
	length64Bit = 0x81
)

// input parses straight out of a bufio.Reader's buffer, and takes from the
// reader only what was parsed. After the first problem every read gives zeros,
// so callers need to ask ok only in loops.
type input struct {
	src  *bufio.Reader
	buf  []byte // what src has buffered
	pos  int    // how much of buf is parsed
	base int64  // the offset of buf

	checksumming bool             // whether to keep crc and tail
	crc          uint64           // of everything before buf
	tail         [footerSize]byte // the last bytes before buf

	tee      func([]byte) // if set, gets a copy of the parsed bytes
	teeStart int          // where in buf the bytes for tee start

	kept *itemList // if set, gets the elements of the ziplist, intset or zipmap being checked

	repeats uint64 // the sum of the counts that times was given

	stopped bool
	problem string // why the input stopped; empty if it ran out
	ioErr   error  // the error of src, other than io.EOF
}

func (in *input) ok() bool      { return !in.stopped }
func (in *input) offset() int64 { return in.base + int64(in.pos) }

// failf stops the input, unless it has stopped already.
func (in *input) failf(format string, args ...any) {
	if in.ok() {
		in.release()
		in.stopped = true
		in.problem = fmt.Sprintf(format, args...)
	}
}

// release lets go of the parsed bytes. Each byte passes here exactly once, and
// in large runs.
func (in *input) release() {
	done := in.buf[:in.pos]
	if in.tee != nil {
		in.tee(done[in.teeStart:])
		in.teeStart = 0
	}
	if in.checksumming {
		in.crc = CRC64(in.crc, done)
		// Shift the last of the parsed bytes into tail.
		fresh := min(len(done), len(in.tail))
		kept := copy(in.tail[:], in.tail[fresh:])
		copy(in.tail[kept:], done[len(done)-fresh:])
	}
	_, _ = in.src.Discard(in.pos) // the bytes are buffered, so this cannot fail
	in.base += int64(in.pos)
	in.buf = nil
	in.pos = 0
}

// need makes n bytes, at most 16, available at pos, and reports whether it could.
func (in *input) need(n int) bool {
	return len(in.buf)-in.pos >= n || in.refill(n)
}

// refill is the slow path of need. It stops the input if src has fewer than n bytes.
func (in *input) refill(n int) bool {
	if in.stopped {
		return false
	}
	in.release()
	if _, err := in.src.Peek(n); err != nil {
		in.stopped = true
		if err != io.EOF {
			in.ioErr = err
		}
		return false
	}
	in.buf, _ = in.src.Peek(in.src.Buffered())
	return true
}

// resume lets reading go on after a problem in the content, but not after an error of src.
func (in *input) resume() {
	in.stopped = in.ioErr != nil
	in.problem = ""
}

var zeros [16]byte

// take returns the next n bytes, at most 16. They are valid until the next read.
func (in *input) take(n int) []byte {
	if !in.need(n) {
		return zeros[:n]
	}
	in.pos += n
	return in.buf[in.pos-n : in.pos]
}

// takeUpTo returns from 1 to limit bytes, or none once the input has stopped.
func (in *input) takeUpTo(limit uint64) []byte {
	if !in.need(1) {
		return nil
	}
	n := int(min(limit, uint64(len(in.buf)-in.pos)))
	in.pos += n
	return in.buf[in.pos-n : in.pos]
}

// readFull fills p, unless the input stops first.
func (in *input) readFull(p []byte) {
	for len(p) > 0 && in.ok() {
		// This is one statement because a variable would keep readFull from being inlined.
		p = p[copy(p, in.takeUpTo(uint64(len(p)))):]
	}
}

func (in *input) skip(n uint64) {
	if n <= uint64(len(in.buf)-in.pos) {
		in.pos += int(n)
		return
	}
	for n > 0 && in.ok() {
		n -= uint64(len(in.takeUpTo(n)))
	}
}

func (in *input) peekByte() byte {
	if in.pos < len(in.buf) || in.refill(1) {
		return in.buf[in.pos]
	}
	return 0
}

func (in *input) u8() byte {
	if in.pos < len(in.buf) || in.refill(1) {
		in.pos++
		return in.buf[in.pos-1]
	}
	return 0
}

func (in *input) u16() uint16 { return binary.LittleEndian.Uint16(in.take(2)) }
func (in *input) u32() uint32 { return binary.LittleEndian.Uint32(in.take(4)) }
func (in *input) u64() uint64 { return binary.LittleEndian.Uint64(in.take(8)) }

// signed reads a little-endian integer of 1 to 8 bytes.
func (in *input) signed(size int) int64 {
	var padded [8]byte
	copy(padded[:], in.take(size))
	return signExtend(binary.LittleEndian.Uint64(padded[:]), 8*uint64(size))
}

// length reads the format's variable-length unsigned integer.
func (in *input) length() uint64 { return in.lengthFrom(in.u8()) }

// lengthFrom is length for when the first byte is read already.
func (in *input) lengthFrom(first byte) uint64 {
	switch {
	case first < length14Bit:
		return uint64(first)
	case first < length32Bit:
		return uint64(first-length14Bit)<<8 | uint64(in.u8())
	case first == length32Bit:
		return uint64(binary.BigEndian.Uint32(in.take(4)))
	case first == length64Bit:
		return binary.BigEndian.Uint64(in.take(8))
	}
	in.failf("byte 0x%02X cannot start a length", first)
	return 0
}

func (in *input) skipLengths(n int) {
	for range n {
		in.length()
	}
}

// times runs item n times, or until the input stops.
func (in *input) times(n uint64, item func()) {
	in.repeats += n
	for ; n > 0 && in.ok(); n-- {
		item()
	}
}

// each reads a count and runs item that many times.
func (in *input) each(item func()) { in.times(in.length(), item) }

// drain reads to the end of src.
func (in *input) drain() {
	in.resume()
	for in.ok() {
		in.takeUpTo(bufferSize)
	}
}
