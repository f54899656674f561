package rdb

import (
	"io"
	"strconv"
)

// The first bytes of a string that is not a length and raw bytes.
const (
	stringInt8 = 0xC0 + iota
	stringInt16
	stringInt32
	stringLZF
)

// stringReader streams the content of one string, however it is encoded.
type stringReader struct {
	in    *input
	ready []byte // decoded and not yet read

	lzf          bool   // the string is packed with LZF
	storedLeft   uint64 // bytes of the string that are left in the input
	unpackedLeft uint64 // bytes that LZF has yet to produce
	savedByLZF   int64  // bytes that LZF has saved in all strings so far
	longest      uint64 // the size of the longest string so far

	// out holds the output of LZF, which is also the history that references point
	// into. For an integer, out holds its digits.
	out  [4 * lzfWindow]byte
	used int // bytes of LZF output in out
}

// open starts on the string whose first byte was read, and returns its size.
func (s *stringReader) open(first byte) uint64 {
	in := s.in
	s.lzf = false
	s.storedLeft = 0
	s.ready = nil
	var n int64
	switch first {
	case stringInt8:
		n = int64(int8(in.u8()))
	case stringInt16:
		n = int64(int16(in.u16()))
	case stringInt32:
		n = int64(int32(in.u32()))
	case stringLZF:
		size := s.openLZF()
		s.longest = max(s.longest, size)
		return size
	default:
		s.storedLeft = in.lengthFrom(first)
		s.longest = max(s.longest, s.storedLeft)
		return s.storedLeft
	}
	s.ready = strconv.AppendInt(s.out[:0], n, 10)
	return uint64(len(s.ready))
}

// Read gives io.EOF at the end of the string, and once the input has stopped.
func (s *stringReader) Read(p []byte) (int, error) {
	if !s.hasMore() {
		return 0, io.EOF
	}
	n := copy(p, s.ready)
	s.ready = s.ready[n:]
	return n, nil
}

// finish passes over the rest of the string. Only a deep check unpacks that rest.
func (s *stringReader) finish(deep bool) {
	if deep && s.lzf {
		for s.advance() {
			// The pieces are unpacked only to check them.
		}
	}
	s.in.skip(s.storedLeft)
}

// hasMore reports whether anything is ready, and first advances if nothing is.
func (s *stringReader) hasMore() bool { return len(s.ready) > 0 || s.advance() }

// advance replaces ready with the next piece, and reports whether there was a piece.
func (s *stringReader) advance() bool {
	switch {
	case s.storedLeft == 0:
		return false
	case s.lzf:
		s.unpackLZF()
	default:
		s.ready = s.in.takeUpTo(s.storedLeft)
		s.storedLeft -= uint64(len(s.ready))
	}
	return s.in.ok()
}

func (w *walker) skipString() {
	first := w.u8()
	switch {
	case first < stringInt8:
		size := w.lengthFrom(first)
		w.str.longest = max(w.str.longest, size)
		w.skip(size)
	case first < stringLZF:
		w.skip(1 << (first - stringInt8)) // an integer of 1, 2 or 4 bytes
	default:
		w.str.open(first)
		w.str.finish(w.opts.Deep)
	}
}

func (w *walker) skipStrings(n int) {
	for range n {
		w.skipString()
	}
}

// readText reads a string, and returns as much of its start as fits in buf.
func (w *walker) readText(buf *[MaxText]byte) []byte {
	w.str.open(w.u8())
	n := 0
	for n < len(buf) && w.str.hasMore() {
		n += copy(buf[n:], w.str.ready)
		w.str.ready = nil
	}
	w.str.finish(w.opts.Deep)
	return buf[:n]
}

// maxHeldSize is the size of the largest string that is held in memory. No server packs more
// into one blob, and it is twice the longest element that a server takes by default.
const maxHeldSize = 1 << 30

// openHeld opens a string that will be held in memory, and returns its size. The limit keeps
// a damaged length from drawing the rest of a large dump into memory.
func (w *walker) openHeld() uint64 {
	size := w.str.open(w.u8())
	if size > maxHeldSize {
		w.failf("a name or an element states %d bytes, which is above the limit of %d", size, maxHeldSize)
	}
	return size
}

// readString reads a whole string into buf, which grows only as the content arrives.
func (w *walker) readString(buf []byte) []byte {
	w.openHeld()
	buf = buf[:0]
	for w.str.hasMore() {
		buf = append(buf, w.str.ready...)
		w.str.ready = nil
	}
	return buf
}
