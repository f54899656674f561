package rdb

import (
	"encoding/binary"
	"math"
)

const listpackHeaderSize = 6 // the total size and the number of elements

// The first byte of a listpack element gives its encoding, named here as in Redis's
// listpack.c. Each encoding starts at one of these values, and a byte below the first
// is itself a 7-bit integer.
const (
	listpackString6  = 0x80 // the low 6 bits are the length
	listpackInt13    = 0xC0 // the low 5 bits and the next byte are the integer
	listpackString12 = 0xE0 // the low 4 bits and the next byte are the length
	listpackString32 = 0xF0
	listpackInt16    = 0xF1
	listpackInt24    = 0xF2
	listpackInt32    = 0xF3
	listpackInt64    = 0xF4
)

// listpackIntSize is the size of the integer after a byte from listpackInt16 to listpackInt64.
func listpackIntSize(first byte) uint64 {
	switch first {
	case listpackInt16:
		return 2
	case listpackInt24:
		return 3
	case listpackInt32:
		return 4
	}
	return 8
}

// Each element ends in its back-length, which is the element's size in groups of
// seven bits, the highest first. Every byte but the first has its top bit set.
const (
	backLengthBits = 7
	backLengthMore = 0x80
)

func checkListpack(in *input, size uint64) (n uint64) {
	checkSize(in, size)
	statedCount := in.u16()
	for first := in.u8(); first != blobEnd && in.ok(); first = in.u8() {
		var head uint64 = 1 // bytes that are read already
		var payload uint64  // bytes that follow them
		switch {
		case first < listpackString6:
			// The byte is the whole element.
		case first < listpackInt13:
			payload = uint64(first - listpackString6)
		case first < listpackString12:
			payload = 1
		case first < listpackString32:
			head = 2
			payload = uint64(first-listpackString12)<<8 | uint64(in.u8())
		case first == listpackString32:
			head = 5
			payload = uint64(in.u32())
		case first <= listpackInt64:
			payload = listpackIntSize(first)
		default:
			failUnknownForm(in, first)
		}
		in.skip(payload)
		checkBackLength(in, head+payload)
		n++
	}
	checkCount(in, statedCount, n)
	return n
}

// checkBackLength reads the back-length of an element that has the given size.
func checkBackLength(in *input, size uint64) {
	shift := 0 // of the highest group of bits
	for size>>shift >= backLengthMore {
		shift += backLengthBits
	}
	first := in.u8()
	// At three sizes, whose groups are all full, older writers start with an extra zero.
	if first == 0 && shift > 0 {
		if size == 1<<(shift+backLengthBits)-1 {
			shift += backLengthBits
		}
	}
	good := uint64(first) == size>>shift
	for shift > 0 {
		shift -= backLengthBits
		if next := in.u8(); next != byte(size>>shift)|backLengthMore {
			good = false
		}
	}
	if !good {
		in.failf("has an element of %d bytes that states another size at its end", size)
	}
}

// unpackListpack reads a listpack whose elements come in groups, and returns the
// elements as text. They are valid until the next call.
func (e *editor) unpackListpack(group int) [][]byte {
	e.packed = e.readString(e.packed)
	e.clearItems()
	rest := e.packed[min(listpackHeaderSize, len(e.packed)):]
	for len(rest) > 1 {
		rest = e.unpackElement(rest)
	}
	endsProperly := len(rest) == 1 && rest[0] == blobEnd
	if !endsProperly || len(e.items)%group != 0 {
		e.failf("a listpack is malformed")
		return nil
	}
	return e.items
}

// unpackElement adds the first element of p to items. It returns what follows the
// element, or nil if the element is malformed.
func (e *editor) unpackElement(p []byte) []byte {
	var padded [1 + 8]byte
	copy(padded[:], p)
	first := p[0]
	next := binary.LittleEndian.Uint64(padded[1:]) // the eight bytes after first

	var head, textSize uint64
	var number int64
	isText := false
	switch {
	case first < listpackString6:
		head = 1
		number = int64(first)
	case first < listpackInt13:
		head = 1
		textSize = uint64(first - listpackString6)
		isText = true
	case first < listpackString12:
		head = 2
		number = signExtend(uint64(first)<<8|next&0xFF, 13)
	case first < listpackString32:
		head = 2
		textSize = uint64(first-listpackString12)<<8 | next&0xFF
		isText = true
	case first == listpackString32:
		head = 5
		textSize = next & math.MaxUint32
		isText = true
	case first <= listpackInt64:
		width := listpackIntSize(first)
		head = 1 + width
		number = signExtend(next, 8*width)
	default:
		return nil
	}

	size := head + textSize
	end := size + backLengthSize(size)
	if end >= uint64(len(p)) {
		return nil
	}
	if p[size] == 0 {
		end++ // the back-length has the extra zero of older writers
	}
	if isText {
		e.items = append(e.items, p[head:size])
	} else {
		e.addNumber(number)
	}
	return p[end:]
}

// backLengthSize is the size of the shortest back-length for an element of this size.
func backLengthSize(size uint64) uint64 {
	n := uint64(1)
	for size>>(backLengthBits*n) > 0 {
		n++
	}
	return n
}

// signExtend reads the low bits of n as a signed number.
func signExtend(n, bits uint64) int64 { return int64(n) << (64 - bits) >> (64 - bits) }
