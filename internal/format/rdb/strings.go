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

const (
	lzfWindow   = 8192 // the farthest reference
	lzfMaxItem  = 264  // the longest output of one item
	lzfMaxRatio = lzfMaxItem / 3
)

// stringReader streams the content of one string, however it is encoded.
type stringReader struct {
	in     *input
	lzf    bool
	stored uint64 // bytes left in the input
	owed   uint64 // bytes that LZF has yet to produce
	ready  []byte // decoded and not yet read
	saved  int64  // bytes that LZF has saved in all strings so far

	// LZF output, which is also the history that references point into.
	out  [4 * lzfWindow]byte
	used int
}

// open starts on the string whose first byte was read, and returns its size.
func (s *stringReader) open(first byte) uint64 {
	in := s.in
	s.lzf, s.stored, s.ready = false, 0, nil
	var n int64
	switch first {
	case stringInt8:
		n = int64(int8(in.u8()))
	case stringInt16:
		n = int64(int16(in.u16()))
	case stringInt32:
		n = int64(int32(in.u32()))
	case stringLZF:
		s.lzf, s.used, s.stored, s.owed = true, 0, in.length(), in.length()
		if s.stored == 0 || s.owed == 0 || s.owed/lzfMaxRatio > s.stored {
			in.failf("%d bytes of LZF cannot unpack to %d", s.stored, s.owed)
		}
		s.saved += int64(s.owed - s.stored)
		return s.owed
	default:
		s.stored = in.lengthFrom(first)
		return s.stored
	}
	s.ready = strconv.AppendInt(s.out[:0], n, 10)
	return uint64(len(s.ready))
}

// Read gives io.EOF at the end of the string, and once the input has stopped.
func (s *stringReader) Read(p []byte) (int, error) {
	if len(s.ready) == 0 && !s.advance() {
		return 0, io.EOF
	}
	n := copy(p, s.ready)
	s.ready = s.ready[n:]
	return n, nil
}

// finish passes over what is left, unpacking it only for a deep check.
func (s *stringReader) finish(deep bool) {
	for deep && s.lzf && s.advance() {
	}
	s.in.skip(s.stored)
}

// advance replaces ready with the next piece, and reports whether there was one.
func (s *stringReader) advance() bool {
	switch {
	case s.stored == 0:
		return false
	case s.lzf:
		s.unpack()
	default:
		s.ready = s.in.some(s.stored)
		s.stored -= uint64(len(s.ready))
	}
	return s.in.ok()
}

func (s *stringReader) unpack() {
	in := s.in
	if s.used > lzfWindow {
		s.used = copy(s.out[:], s.out[s.used-lzfWindow:s.used])
	}
	start := s.used
	for s.stored > 0 && s.used <= len(s.out)-lzfMaxItem && in.ok() {
		control := int(in.u8())
		n, itemSize := control>>5, 2
		switch n {
		case 0:
			itemSize = control + 2
		case 7:
			itemSize = 3
		}
		if uint64(itemSize) > s.stored {
			in.failf("LZF data ends inside an item")
			return
		}
		s.stored -= uint64(itemSize)
		if n == 0 {
			in.readFull(s.out[s.used : s.used+control+1])
			s.used += control + 1
			continue
		}
		if n == 7 {
			n += int(in.u8())
		}
		from := s.used - (control&31<<8 | int(in.u8())) - 1
		if from < 0 {
			in.failf("LZF data refers to before its start")
			return
		}
		// The source may overlap the output, and then repeats.
		for end := s.used + n + 2; s.used < end; {
			s.used += copy(s.out[s.used:end], s.out[from:s.used])
		}
	}
	s.ready = s.out[start:s.used]
	if made := uint64(len(s.ready)); made > s.owed || s.stored == 0 && made < s.owed {
		in.failf("LZF data does not unpack to its stated size")
	} else {
		s.owed -= made
	}
}

func (w *walker) skipString() {
	switch first := w.u8(); {
	case first < stringInt8:
		w.skip(w.lengthFrom(first))
	case first < stringLZF:
		w.skip(1 << (first - stringInt8))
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

// text reads a string, and returns as much of its start as fits in buf.
func (w *walker) text(buf *[MaxText]byte) []byte {
	w.str.open(w.u8())
	n := 0
	for n < len(buf) && (len(w.str.ready) > 0 || w.str.advance()) {
		n += copy(buf[n:], w.str.ready)
		w.str.ready = nil
	}
	w.str.finish(w.opts.Deep)
	return buf[:n]
}

// whole reads a string into buf, which grows only as the content arrives.
func (w *walker) whole(buf []byte) []byte {
	w.str.open(w.u8())
	for buf = buf[:0]; len(w.str.ready) > 0 || w.str.advance(); w.str.ready = nil {
		buf = append(buf, w.str.ready...)
	}
	return buf
}
