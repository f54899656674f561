package rdb

import (
	"bufio"
	"encoding/binary"
)

// An encoding packs a small collection into one string, which is called a blob.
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

// skipBlob passes over a blob that holds elements in groups, such as the pairs of
// a hash. Only a deep check looks inside.
func (w *walker) skipBlob(e encoding, group uint64) {
	if !w.opts.Deep {
		w.skipString()
		return
	}
	n := w.countElements(e)
	w.checkGroups(e, n, group)
}

func (w *walker) checkGroups(e encoding, n, group uint64) {
	if n%group != 0 {
		w.failf("%s has %d elements, which is no multiple of %d", e.name, n, group)
	}
}

// countElements checks the next string as a blob, and returns its number of elements.
func (w *walker) countElements(e encoding) uint64 {
	size := w.str.open(w.u8())
	return w.checkBlob(e, size, nil)
}

// checkBlob checks the open string as a blob, and returns its number of elements.
func (w *walker) checkBlob(e encoding, size uint64, kept *itemList) uint64 {
	if w.inner.src == nil {
		w.inner.src = bufio.NewReaderSize(nil, len(w.str.out))
	}
	w.inner.src.Reset(&w.str)
	w.inner = input{src: w.inner.src, kept: kept}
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

func failUnknownForm(in *input, first byte) {
	in.failf("has an element of unknown form 0x%02X", first)
}

// The byte that gives the encoding of a ziplist element, named as in Redis's
// ziplist.c. A byte below ziplistString32 starts a string's length in the RDB's own form.
const (
	ziplistString32 = 0x80
	// From here to ziplistImmediateMax, the byte itself holds a small integer.
	ziplistImmediateMin = 0xF1
	ziplistImmediateMax = 0xFD
)

// ziplistIntSize has the size of the integer that follows each of the other encodings.
var ziplistIntSize = [256]byte{0xFE: 1, 0xC0: 2, 0xF0: 3, 0xD0: 4, 0xE0: 8}

func checkZiplist(in *input, size uint64) (n uint64) {
	checkSize(in, size)
	statedLast := int64(in.u32())
	statedCount := in.u16()
	last := in.offset() // where the latest element starts
	for in.peekByte() != blobEnd && in.ok() {
		start := in.offset()
		previousSize := readZipLength(in)
		if previousSize != uint64(start-last) {
			in.failf("has an element that misstates the size of the one before")
		}
		first := in.u8()
		switch {
		case first < ziplistString32:
			in.textItem(in.lengthFrom(first))
		case first == ziplistString32:
			length := binary.BigEndian.Uint32(in.take(4))
			in.textItem(uint64(length))
		case first >= ziplistImmediateMin && first <= ziplistImmediateMax:
			in.numberItem(int64(first - ziplistImmediateMin))
		case ziplistIntSize[first] > 0:
			in.numberItem(in.signed(int(ziplistIntSize[first])))
		default:
			failUnknownForm(in, first)
		}
		last = start
		n++
	}
	in.skip(1) // blobEnd
	if last != statedLast {
		in.failf("misstates where its last element is")
	}
	checkCount(in, statedCount, n)
	return n
}

// zipBigLength is the least number that ziplists and zipmaps do not put in one byte.
// As the first byte of a length, it says that four bytes follow. As a zipmap's
// count, it says that the pairs must be counted by walking.
const zipBigLength = 254

// readZipLength reads the length form that ziplists and zipmaps share.
func readZipLength(in *input) uint64 {
	first := in.u8()
	switch first {
	case zipBigLength:
		return uint64(in.u32())
	case blobEnd:
		in.failf("ends inside an element")
	}
	return uint64(first)
}

func checkZipmap(in *input, _ uint64) uint64 {
	statedPairs := uint16(in.u8())
	var pairs uint64
	for in.peekByte() != blobEnd && in.ok() {
		fieldSize := readZipLength(in)
		in.textItem(fieldSize)
		valueSize := readZipLength(in)
		padding := uint64(in.u8())
		in.textItem(valueSize)
		in.skip(padding)
		pairs++
	}
	in.skip(1) // blobEnd
	if statedPairs < zipBigLength {
		checkCount(in, 2*statedPairs, 2*pairs)
	}
	return 2 * pairs
}

func checkIntset(in *input, size uint64) uint64 {
	const intsetHeaderSize = 8
	width := uint64(in.u32())
	n := uint64(in.u32())
	validWidth := width == 2 || width == 4 || width == 8
	if !validWidth || intsetHeaderSize+width*n != size {
		in.failf("of %d bytes cannot hold %d elements of %d", size, n, width)
	}
	var previous int64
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
		in.numberItem(v)
		previous = v
	}
	return n
}
