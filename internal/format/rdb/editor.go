package rdb

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
)

// The type bytes that edits write, or treat specially.
const (
	typeList         = 1
	typeSet          = 2
	typeHash         = 4
	typeZSet         = 5
	typePackedHash   = 16
	typePackedZSet   = 17
	typeQuicklist    = 18
	typePackedSet    = 20
	typeExpiringHash = 24
	typeExpiringSet  = 35
)

// An editor is a walk that writes, copying some parts and replacing others.
type editor struct {
	*walker
	ttl TTL
	// begin starts the output of a value, once its new type byte is known.
	begin func(typ byte)
	// lost names what the new form of a value could not hold.
	lost string
	err  error // the consumer's; it ends the walk

	out []byte
	// spill, if set, takes out whenever that grows large.
	spill func([]byte)
	sink  func([]byte) // write, bound only once

	keyName, packed, digits []byte
	items                   [][]byte
}

// edit calls record, which reads one record, for each before the end mark. It
// fails unless the dump is valid.
func (e *editor) edit(r *bufio.Reader, header func(), record func(op byte)) error {
	e.sink = e.write
	s, err := read(r, Options{}, func(w *walker) {
		if e.walker = w; !w.readHeader() {
			return
		}
		if !w.known() {
			w.conclude(TooNew, "%s is a newer format than this program knows; upgrade it", w.Header)
			return
		}
		header()
		for op := w.u8(); op != opEnd && w.ok() && e.err == nil; op = w.u8() {
			record(op)
		}
		if w.checksum(); !w.ok() {
			w.concludeStopped()
		}
	})
	switch {
	case e.err != nil:
		return e.err
	case err == nil && s.Verdict != Valid:
		return fmt.Errorf("cannot read the dump key by key: %s", s.Problem)
	}
	return err
}

func (e *editor) write(p []byte) {
	if e.out = append(e.out, p...); e.spill != nil && len(e.out) >= bufferSize {
		e.spill(e.out)
		e.out = e.out[:0]
	}
}

// keep writes the bytes that read parses.
func (e *editor) keep(read func(*walker)) {
	e.tap, e.tapped = e.sink, e.pos
	read(e.walker)
	e.tap = nil
	e.write(e.buf[e.tapped:e.pos])
}

// keepIf is keep, or else only reads.
func (e *editor) keepIf(wanted bool, read func(*walker)) {
	if wanted {
		e.keep(read)
	} else {
		read(e.walker)
	}
}

// keepEach is each, with the count written.
func (e *editor) keepEach(item func()) {
	n := e.length()
	e.putLength(n)
	e.times(n, item)
}

func (e *editor) putLength(n uint64) {
	switch {
	case n < 0x40:
		e.out = append(e.out, byte(n))
	case n < 0x4000:
		e.out = append(e.out, 0x40|byte(n>>8), byte(n))
	case n <= math.MaxUint32:
		e.out = binary.BigEndian.AppendUint32(append(e.out, 0x80), uint32(n))
	default:
		e.out = binary.BigEndian.AppendUint64(append(e.out, 0x81), n)
	}
}

func (e *editor) put64(n uint64) { e.out = binary.LittleEndian.AppendUint64(e.out, n) }

func (e *editor) putStrings(all ...[]byte) {
	for _, s := range all {
		e.putLength(uint64(len(s)))
		e.write(s)
	}
}

// unpack reads a listpack whose elements come in groups, and returns them as
// text. They are valid until the next call.
func (e *editor) unpack(group int) [][]byte {
	const headerSize = 6
	e.packed, e.items, e.digits = e.whole(e.packed), e.items[:0], e.digits[:0]
	rest := e.packed[min(headerSize, len(e.packed)):]
	for len(rest) > 1 {
		rest = e.unpackOne(rest)
	}
	if len(rest) != 1 || rest[0] != blobEnd || len(e.items)%group != 0 {
		e.failf("a listpack is malformed")
		return nil
	}
	return e.items
}

// unpackOne adds the first element of p to items. It returns what follows, or
// nil for a malformed element.
func (e *editor) unpackOne(p []byte) []byte {
	var padded [9]byte
	copy(padded[:], p)
	first, word := uint64(p[0]), binary.LittleEndian.Uint64(padded[1:])
	var head, text uint64
	var number int64
	isText := false
	switch {
	case first < 0x80:
		head, number = 1, int64(first)
	case first < 0xC0:
		head, text, isText = 1, first&0x3F, true
	case first < 0xE0:
		head, number = 2, int64(first<<8|word&0xFF)<<51>>51
	case first < 0xF0:
		head, text, isText = 2, first&0x0F<<8|word&0xFF, true
	case first == 0xF0:
		head, text, isText = 5, word&math.MaxUint32, true
	case first <= 0xF4:
		width := [...]uint64{2, 3, 4, 8}[first-0xF1]
		head, number = 1+width, int64(word)<<(64-8*width)>>(64-8*width)
	default:
		return nil
	}
	size, back := head+text, uint64(1)
	for size>>(7*back) > 0 {
		back++
	}
	if size+back >= uint64(len(p)) {
		return nil
	}
	if p[size] == 0 { // the longer form of older writers
		back++
	}
	item := p[head:size]
	if !isText {
		start := len(e.digits)
		e.digits = strconv.AppendInt(e.digits, number, 10)
		item = e.digits[start:]
	}
	e.items = append(e.items, item)
	return p[size+back:]
}
