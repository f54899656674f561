package rdb

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
)

// input parses straight out of a bufio.Reader's buffer, and takes from the
// reader only what was parsed. After the first problem every read gives zeros,
// so callers need to ask ok only in loops.
type input struct {
	src  *bufio.Reader
	buf  []byte // what src has buffered
	pos  int    // how much of buf is parsed
	base int64  // the offset of buf

	summed bool    // whether to keep crc and tail
	crc    uint64  // of everything before buf
	tail   [9]byte // the last bytes before buf

	tap    func([]byte) // if set, gets the bytes as they are parsed
	tapped int          // where in buf it starts

	stopped bool
	problem string // why, unless the input ran out
	ioErr   error  // src's own
}

func (in *input) ok() bool      { return !in.stopped }
func (in *input) offset() int64 { return in.base + int64(in.pos) }

// failf stops the input, unless it has stopped already.
func (in *input) failf(format string, args ...any) {
	if in.ok() {
		in.release()
		in.stopped, in.problem = true, fmt.Sprintf(format, args...)
	}
}

// release lets go of the parsed bytes. Each byte passes here exactly once, and
// in large runs.
func (in *input) release() {
	done := in.buf[:in.pos]
	if in.tap != nil {
		in.tap(done[in.tapped:])
		in.tapped = 0
	}
	if in.summed {
		in.crc = CRC64(in.crc, done)
		fresh := min(len(done), len(in.tail))
		kept := copy(in.tail[:], in.tail[fresh:])
		copy(in.tail[kept:], done[len(done)-fresh:])
	}
	_, _ = in.src.Discard(in.pos) // they are buffered
	in.base += int64(in.pos)
	in.buf, in.pos = nil, 0
}

// need makes n bytes, at most 16, available at pos.
func (in *input) need(n int) bool {
	return len(in.buf)-in.pos >= n || in.refill(n)
}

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

// resume reads on after a problem in the content.
func (in *input) resume() {
	in.stopped, in.problem = in.ioErr != nil, ""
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

// some returns from 1 to limit bytes, or none once the input has stopped.
func (in *input) some(limit uint64) []byte {
	if !in.need(1) {
		return nil
	}
	n := int(min(limit, uint64(len(in.buf)-in.pos)))
	in.pos += n
	return in.buf[in.pos-n : in.pos]
}

func (in *input) readFull(p []byte) {
	for len(p) > 0 && in.ok() {
		p = p[copy(p, in.some(uint64(len(p)))):]
	}
}

func (in *input) skip(n uint64) {
	if n <= uint64(len(in.buf)-in.pos) {
		in.pos += int(n)
		return
	}
	for n > 0 && in.ok() {
		n -= uint64(len(in.some(n)))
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

// length reads the format's variable-length unsigned integer.
func (in *input) length() uint64 { return in.lengthFrom(in.u8()) }

func (in *input) lengthFrom(first byte) uint64 {
	switch {
	case first < 0x40:
		return uint64(first)
	case first < 0x80:
		return uint64(first&0x3F)<<8 | uint64(in.u8())
	case first == 0x80:
		return uint64(binary.BigEndian.Uint32(in.take(4)))
	case first == 0x81:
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
	for ; n > 0 && in.ok(); n-- {
		item()
	}
}

// each reads a count and runs item that many times.
func (in *input) each(item func()) { in.times(in.length(), item) }

// findChecksum looks for the end of a file that cannot be walked: an end mark
// followed by the CRC of all before it. It stops there, or else at the very end.
func (in *input) findChecksum() Checksum {
	in.resume()
	for in.need(9) {
		in.release()
		in.need(9)
		crc, summed, last := in.crc, 0, len(in.buf)-8
		for {
			i := bytes.IndexByte(in.buf[summed:last], opEnd)
			if i < 0 {
				break
			}
			crc = CRC64(crc, in.buf[summed:summed+i+1])
			summed += i + 1
			if crc == binary.LittleEndian.Uint64(in.buf[summed:]) {
				in.pos = summed + 8
				return ChecksumOK
			}
		}
		in.pos = last
	}
	// The failed walk may have run over the end. A CRC over data and their own
	// checksum is zero, which shows a match after the fact.
	in.drain()
	switch {
	case in.tail[0] != opEnd:
		return ChecksumNone
	case in.crc == 0:
		return ChecksumOK
	case binary.LittleEndian.Uint64(in.tail[1:]) == 0:
		return ChecksumZero
	}
	return ChecksumBad
}

func (in *input) drain() {
	in.resume()
	for in.ok() {
		in.some(bufferSize)
	}
}
