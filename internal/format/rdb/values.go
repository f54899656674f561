package rdb

import "math"

// A layout is how one type byte's values are stored.
type layout struct {
	typ   Type
	since int // the first version in which the byte has this meaning, where that matters
	read  func(*walker)
}

// layout returns nil for a byte that is no value type in this format.
func (f format) layout(b byte) *layout {
	table := &redisLayouts
	switch {
	case b < byte(len(commonLayouts)):
		if commonLayouts[b].read == nil {
			return nil
		}
		return &commonLayouts[b]
	case f.valkey:
		table = &valkeyLayouts
	case b == 29 && f.version == 14, b == 33 && f.version == 15:
		return &redisLayouts[typeGCRA] // always numbered after the last regular type
	case b == typeCron && f.version != 9:
		return nil
	}
	if l := &table[b]; l.read != nil && f.version >= l.since {
		return l
	}
	return nil
}

const (
	typeGCRA = 36
	typeCron = 64 // KeyDB
)

var commonLayouts = [22]layout{
	0:  {typ: String, read: (*walker).skipString},
	1:  {typ: List, read: (*walker).elements},
	2:  {typ: Set, read: (*walker).elements},
	3:  {typ: ZSet, read: (*walker).textScores},
	4:  {typ: Hash, read: (*walker).pairs},
	5:  {typ: ZSet, read: (*walker).binaryScores},
	6:  {typ: Module, read: func(w *walker) { w.failf("a module value from a Redis 4.0 release candidate, which no server loads") }},
	7:  {typ: Module, read: func(w *walker) { w.moduleID(); w.moduleItems() }},
	9:  {typ: Hash, read: packed(zipmap, 2)},
	10: {typ: List, read: packed(ziplist, 1)},
	11: {typ: Set, read: packed(intset, 1)},
	12: {typ: ZSet, read: packed(ziplist, 2)},
	13: {typ: Hash, read: packed(ziplist, 2)},
	14: {typ: List, read: func(w *walker) { w.each(func() { w.blob(ziplist, 1) }) }},
	15: {typ: Stream, read: func(w *walker) { w.stream(1) }},
	16: {typ: Hash, read: packed(listpack, 2)},
	17: {typ: ZSet, read: packed(listpack, 2)},
	18: {typ: List, read: (*walker).quicklist},
	19: {typ: Stream, read: func(w *walker) { w.stream(2) }},
	20: {typ: Set, read: packed(listpack, 1)},
	21: {typ: Stream, read: func(w *walker) { w.stream(3) }},
}

var redisLayouts = [256]layout{
	22:       {Hash, 0, func(w *walker) { w.leadingExpiries(2) }},
	23:       {Hash, 0, packed(listpack, 3)},
	24:       {Hash, 0, func(w *walker) { w.skip(8); w.leadingExpiries(2) }},
	25:       {Hash, 0, func(w *walker) { w.skip(8); w.blob(listpack, 3) }},
	26:       {Stream, 0, func(w *walker) { w.stream(4) }},
	27:       {Stream, 0, func(w *walker) { w.stream(5) }},
	28:       {Array, 0, (*walker).array},
	29:       {Hash, 15, func(w *walker) { w.fieldNames(); w.blob(listpack, 1) }},
	30:       {Hash, 15, packed(listpack, 1)},
	31:       {Hash, 15, func(w *walker) { w.times(w.fieldNames(), w.skipString) }},
	32:       {Hash, 15, (*walker).templateValues},
	33:       {Bitmap, 16, func(w *walker) { w.length(); w.skipString() }},
	34:       {Set, 16, func(w *walker) { w.skip(8); w.blob(listpack, 2) }},
	35:       {Set, 16, func(w *walker) { w.skip(8); w.leadingExpiries(1) }},
	typeGCRA: {GCRA, 16, func(w *walker) { w.length() }},
	typeCron: {Cron, 0, func(w *walker) { w.skipString(); w.skip(16); w.elements(); w.elements() }},
}

var valkeyLayouts = [256]layout{
	22: {Hash, 80, func(w *walker) { w.trailingExpiries(2) }},
	23: {PathHash, 81, func(w *walker) { w.each(func() { w.skipString(); w.pairs() }) }},
	24: {Set, 82, func(w *walker) { w.trailingExpiries(1) }},
}

func packed(e encoding, group uint64) func(*walker) {
	return func(w *walker) { w.blob(e, group) }
}

func (w *walker) elements() { w.each(w.skipString) }
func (w *walker) pairs()    { w.each(func() { w.skipStrings(2) }) }

func (w *walker) textScores() {
	const nan = 253 // followed by the two infinities
	w.each(func() {
		w.skipString()
		if n := w.u8(); n < nan {
			w.skip(uint64(n))
		} else if n == nan {
			w.failf("a score is not a number")
		}
	})
}

func (w *walker) binaryScores() {
	w.each(func() {
		w.skipString()
		if math.IsNaN(math.Float64frombits(w.u64())) {
			w.failf("a score is not a number")
		}
	})
}

// The kinds of node in a list.
const plainNode, packedNode = 1, 2

func (w *walker) quicklist() {
	w.each(func() {
		switch kind := w.length(); kind {
		case plainNode:
			w.skipString()
		case packedNode:
			w.blob(listpack, 1)
		default:
			w.failf("unknown kind %d of list node", kind)
		}
	})
}

// leadingExpiries reads Redis's fields or members that expire one by one.
func (w *walker) leadingExpiries(strings int) {
	w.each(func() { w.length(); w.skipStrings(strings) })
}

// trailingExpiries reads Valkey's, where -1 stands for never.
func (w *walker) trailingExpiries(strings int) {
	w.each(func() {
		w.skipStrings(strings)
		if ms := int64(w.u64()); ms < -1 {
			w.failf("an element expires at %d", ms)
		}
	})
}

func (w *walker) array() {
	n := w.length()
	if n == 0 {
		w.failf("an array is empty")
	}
	if w.flag() {
		w.length() // where to insert next
	}
	w.times(n, func() {
		w.length() // index
		switch tag := w.length(); tag {
		case 0, 3:
			w.skipString()
		case 1, 2:
			w.skip(8)
		default:
			w.failf("unknown tag %d in an array", tag)
		}
	})
}

// fieldNames reads a hash's own template and returns the number of its fields.
func (w *walker) fieldNames() uint64 {
	if !w.flag() {
		return w.countElements(listpack)
	}
	n := w.length()
	w.times(n, w.skipString)
	return n
}

func (w *walker) templateValues() {
	id := w.length()
	fields, ok := w.templates[id]
	if !ok {
		w.failf("hash template %d is not defined", id)
	}
	w.times(fields, w.skipString)
}

func (w *walker) stream(version int) {
	w.streamNodes()
	w.skipLengths(3) // entry count, last ID
	if version >= 2 {
		w.skipLengths(5) // first ID, highest deleted ID, entries added
	}
	w.each(func() { w.streamGroup(version) })
	if version >= 4 {
		w.streamProducers()
	}
}

const streamIDSize = 16

func (w *walker) streamNodes() {
	w.each(func() {
		if size := w.str.open(w.u8()); size != streamIDSize {
			w.failf("a stream node's ID has %d bytes", size)
		}
		w.str.finish(w.opts.Deep)
		w.blob(listpack, 1)
	})
}

// streamProducers reports whether any idempotent producer's message is remembered.
func (w *walker) streamProducers() (found bool) {
	w.skipLengths(2) // settings
	w.each(func() {
		w.skipString() // producer
		w.each(func() { w.skipString(); w.skipLengths(2); found = true })
	})
	w.skipLengths(2) // counters
	return found
}

func (w *walker) streamIDs()     { w.each(func() { w.skip(streamIDSize) }) }
func (w *walker) streamPending() { w.each(func() { w.skip(streamIDSize + 8); w.length() }) }

func (w *walker) streamGroup(version int) {
	w.skipString()
	w.skipLengths(2) // last delivered ID
	if version >= 2 {
		w.length() // entries read
	}
	w.streamPending()
	w.each(func() {
		w.skipString() // consumer
		w.skip(8)      // last seen
		if version >= 3 {
			w.skip(8) // last active
		}
		w.streamIDs()
	})
	if version >= 5 {
		w.streamIDs() // entries given back to the group
	}
}
