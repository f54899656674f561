package rdb

import (
	"bufio"
	"encoding/binary"
	"math"
)

// An encoding packs a small collection into one string.
type encoding struct {
	name string
	// check walks a blob of the given size and returns its number of elements.
	check func(in *input, size uint64) uint64
}

var (
	listpack = encoding{"listpack", checkListpack}
	ziplist  = encoding{"ziplist", checkZiplist}
	intset   = encoding{"intset", checkIntset}
	zipmap   = encoding{"zipmap", checkZipmap}
)

const (
	blobEnd   = 0xFF
	uncounted = 0xFFFF // in a header: count the elements by walking
)

// blob passes over a string that holds elements in groups, such as the pairs of
// a hash. Only a deep check looks inside.
func (w *walker) blob(e encoding, group uint64) {
	if !w.opts.Deep {
		w.skipString()
	} else if n := w.countElements(e); n%group != 0 {
		w.failf("%s has %d elements, which is no multiple of %d", e.name, n, group)
	}
}

// countElements checks the next string as a blob.
func (w *walker) countElements(e encoding) uint64 {
	size := w.str.open(w.u8())
	if w.inner.src == nil {
		w.inner.src = bufio.NewReaderSize(nil, len(w.str.out))
	}
	w.inner.src.Reset(&w.str)
	w.inner = input{src: w.inner.src}
	n := e.check(&w.inner, size)
	switch {
	case w.inner.problem != "":
		w.failf("%s %s", e.name, w.inner.problem)
	case !w.inner.ok() || uint64(w.inner.offset()) != size:
		w.failf("%s does not end with its %d bytes", e.name, size)
	}
	w.str.finish(true)
	return n
}

func checkSize(in *input, size uint64) {
	if stated := uint64(in.u32()); stated != size {
		in.failf("states %d bytes but has %d", stated, size)
	}
}

func checkCount(in *input, stated uint16, n uint64) {
	if stated != uncounted && uint64(stated) != n {
		in.failf("states %d elements but has %d", stated, n)
	}
}

func checkListpack(in *input, size uint64) (n uint64) {
	checkSize(in, size)
	stated := in.u16()
	for first := in.u8(); first != blobEnd && in.ok(); first = in.u8() {
		var head, payload uint64 = 1, 0
		switch {
		case first < 0x80:
		case first < 0xC0:
			payload = uint64(first & 0x3F)
		case first < 0xE0:
			payload = 1
		case first < 0xF0:
			head, payload = 2, uint64(first&0x0F)<<8|uint64(in.u8())
		case first == 0xF0:
			head, payload = 5, uint64(in.u32())
		case first < 0xF4:
			payload = uint64(first-0xF1) + 2
		case first == 0xF4:
			payload = 8
		default:
			in.failf("has an element of unknown form 0x%02X", first)
		}
		in.skip(payload)
		checkBackLength(in, head+payload)
		n++
	}
	checkCount(in, stated, n)
	return n
}

// checkBackLength reads the size that follows a listpack element.
func checkBackLength(in *input, size uint64) {
	shift := 0
	for size>>shift > 0x7F {
		shift += 7
	}
	b := in.u8()
	// At three sizes, older writers spend one byte more than newer ones.
	if b == 0 && shift > 0 && size == 1<<(shift+7)-1 {
		shift += 7
	}
	good := uint64(b) == size>>shift
	for shift -= 7; shift >= 0; shift -= 7 {
		good = in.u8() == byte(size>>shift)|0x80 && good
	}
	if !good {
		in.failf("has an element of %d bytes that states another size at its end", size)
	}
}

func checkZiplist(in *input, size uint64) (n uint64) {
	checkSize(in, size)
	statedLast, stated := int64(in.u32()), in.u16()
	last := in.offset()
	for in.peekByte() != blobEnd && in.ok() {
		start := in.offset()
		if zipLength(in) != uint64(start-last) {
			in.failf("has an element that misstates the size of the one before")
		}
		switch first := in.u8(); {
		case first < 0x80:
			in.skip(in.lengthFrom(first))
		case first == 0x80:
			in.skip(uint64(binary.BigEndian.Uint32(in.take(4))))
		case first >= 0xF1 && first <= 0xFD:
		case ziplistIntSize[first] > 0:
			in.skip(uint64(ziplistIntSize[first]))
		default:
			in.failf("has an element of unknown form 0x%02X", first)
		}
		last = start
		n++
	}
	in.skip(1)
	if last != statedLast {
		in.failf("misstates where its last element is")
	}
	checkCount(in, stated, n)
	return n
}

var ziplistIntSize = [256]byte{0xFE: 1, 0xC0: 2, 0xF0: 3, 0xD0: 4, 0xE0: 8}

// zipLength reads the length form that ziplists and zipmaps share.
func zipLength(in *input) uint64 {
	first := in.u8()
	switch first {
	case 254:
		return uint64(in.u32())
	case blobEnd:
		in.failf("ends inside an element")
	}
	return uint64(first)
}

func checkZipmap(in *input, _ uint64) uint64 {
	var pairs uint64
	stated := uint16(in.u8())
	for ; in.peekByte() != blobEnd && in.ok(); pairs++ {
		in.skip(zipLength(in))
		value := zipLength(in)
		in.skip(value + uint64(in.u8()))
	}
	in.skip(1)
	if stated < 254 {
		checkCount(in, 2*stated, 2*pairs)
	}
	return 2 * pairs
}

func checkIntset(in *input, size uint64) uint64 {
	width, n := uint64(in.u32()), uint64(in.u32())
	if width != 2 && width != 4 && width != 8 || 8+width*n != size {
		in.failf("of %d bytes cannot hold %d elements of %d", size, n, width)
	}
	previous := int64(math.MinInt64)
	for i := uint64(0); i < n && in.ok(); i++ {
		var v int64
		switch width {
		case 2:
			v = int64(int16(in.u16()))
		case 4:
			v = int64(int32(in.u32()))
		default:
			v = int64(in.u64())
		}
		if i > 0 && v <= previous {
			in.failf("is not in ascending order")
		}
		previous = v
	}
	return n
}
