package rdb

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"strconv"
)

// streamTypes has the type byte of each version of streams, from 1.
var streamTypes = []byte{15, 19, 21, 26, 27}

// convert writes a value in a form that the server knows, if there is one.
func (e *exporter) convert(typ byte, l *layout) {
	known := e.takes(typ)
	switch x := e.expiring(typ); {
	case x != nil && (!known || e.ttl.changes()):
		e.retime(typ, x, !known || e.ttl.Mode == TTLDrop)
	case l.typ == Hash && typ >= 29:
		e.expandTemplate(typ)
	case !known && typ == typePackedSet:
		e.unpackInto(typeSet, 1)
	case !known && typ == typePackedHash:
		e.unpackInto(typeHash, 2)
	case !known && typ == typePackedZSet:
		e.unpackScores()
	case !known && typ == typeQuicklist:
		e.unpackList()
	case !known && l.typ == Stream:
		from := slices.Index(streamTypes, typ) + 1
		to := from
		for to > 1 && !e.takes(streamTypes[to-1]) {
			to--
		}
		e.olderStream(from, to)
	default:
		e.begin(typ)
		e.keep(l.read)
	}
}

func (e *exporter) unpackInto(typ byte, group int) {
	items := e.unpack(group)
	e.begin(typ)
	e.putLength(uint64(len(items) / group))
	e.putStrings(items...)
}

func (e *exporter) unpackScores() {
	items := e.unpack(2)
	e.begin(typeZSet)
	e.putLength(uint64(len(items) / 2))
	for pair := range slices.Chunk(items, 2) {
		score, err := strconv.ParseFloat(string(pair[1]), 64)
		if err != nil || math.IsNaN(score) {
			e.failf("a score is not a number")
		}
		e.putStrings(pair[0])
		e.put64(math.Float64bits(score))
	}
}

func (e *exporter) unpackList() {
	e.begin(typeList)
	e.out = append(e.out, 0x80, 0, 0, 0, 0) // the count is known only at the end
	at, count := len(e.out)-4, 0
	e.each(func() {
		switch kind := e.length(); kind {
		case plainNode:
			e.keep((*walker).skipString)
			count++
		case packedNode:
			items := e.unpack(1)
			e.putStrings(items...)
			count += len(items)
		default:
			e.failf("unknown kind %d of list node", kind)
		}
	})
	if !e.Measure {
		binary.BigEndian.PutUint32(e.out[at:], uint32(count))
	}
}

func (e *exporter) readNames() (names [][]byte) {
	e.each(func() { names = append(names, e.whole(nil)) })
	return names
}

func (e *exporter) readTemplate() {
	id := e.length()
	e.fields[id] = e.readNames()
	if e.templates[id] = uint64(len(e.fields[id])); len(e.templates) > maxTemplates {
		e.failf("more than %d hash templates", maxTemplates)
	}
}

// expandTemplate writes a plain hash, since a template's ID means nothing to
// another server.
func (e *exporter) expandTemplate(typ byte) {
	ownNames, packed := typ == 29 || typ == 31, typ <= 30
	var names, values [][]byte
	switch {
	case !ownNames:
	case e.flag():
		names = e.readNames()
	default:
		for _, name := range e.unpack(1) {
			names = append(names, bytes.Clone(name))
		}
	}
	if packed {
		if values = e.unpack(1); len(values) > 0 && !ownNames {
			names = e.fields[uint64(number(values[0], 64))]
		}
	} else if !ownNames {
		names = e.fields[e.length()]
	}
	if len(names) == 0 || packed && len(values) != 1+len(names) {
		e.failf("a hash does not fit its template")
		return
	}
	e.begin(typeHash)
	e.putLength(uint64(len(names)))
	for i, name := range names {
		if e.putStrings(name); packed {
			e.putStrings(values[1+i])
		} else {
			e.keep((*walker).skipString)
		}
	}
}

func lengths(n int) func(*walker) { return func(w *walker) { w.skipLengths(n) } }

// olderStream leaves out what later versions added. Statistics and settings may
// go; state on which clients rely counts as lost.
func (e *exporter) olderStream(from, to int) {
	e.begin(streamTypes[to-1])
	e.keep(func(w *walker) { w.streamNodes(); w.skipLengths(3) })
	e.keepIf(to >= 2, lengths(5))
	e.keepEach(func() { e.olderGroup(from, to) })
	if from < 4 {
		return
	}
	e.keepIf(to >= 4, func(w *walker) {
		if w.streamProducers() && to < 4 {
			e.lost = "the IDs of idempotent producers"
		}
	})
}

func (e *exporter) olderGroup(from, to int) {
	e.keep(func(w *walker) { w.skipString(); w.skipLengths(2) })
	e.keepIf(to >= 2, lengths(1))
	e.keep((*walker).streamPending)
	e.keepEach(func() {
		e.keep(func(w *walker) { w.skipString(); w.skip(8) })
		if from >= 3 {
			e.keepIf(to >= 3, func(w *walker) { w.skip(8) })
		}
		e.keep((*walker).streamIDs)
	})
	if from >= 5 {
		e.each(func() {
			e.skip(streamIDSize)
			e.lost = "entries that were given back to a group"
		})
	}
}
