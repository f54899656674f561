package rdb

import (
	"encoding/binary"
	"math"
	"slices"
)

// convert writes a value in a form that the server knows, if there is such a form.
func (e *exporter) convert(typ byte, l *layout) {
	known := e.serverKnows(typ)
	expiring := e.expiringLayout(typ)
	expiriesChange := !known || e.ttl.changes()
	switch {
	case expiring != nil && l.typ == Hash:
		e.convertExpiringHash(expiring)
	case expiring != nil && expiriesChange:
		strip := !known || e.ttl.Mode == TTLDrop
		e.editExpiries(typ, expiring, strip)
	case isTemplateHash(typ, l):
		e.expandTemplate(typ)
	case !known && typ == typeSetListpack:
		e.unpackInto(typeSet, 1)
	case !known && typ == typeHashListpack:
		e.unpackInto(typeHash, 2)
	case !known && typ == typeZSetListpack:
		e.unpackScores()
	case !known && typ == typeListQuicklist2:
		e.unpackList()
	case !known && l.typ == Stream:
		e.downgradeStream(typ)
	default:
		e.beginValue(typ)
		e.copyPart(l.read)
	}
}

// unpackInto writes a listpack as a plain value of the given type.
func (e *exporter) unpackInto(typ byte, group int) {
	items := e.unpackListpack(group)
	e.beginValue(typ)
	e.putLength(uint64(len(items) / group))
	e.putStrings(items...)
}

func (e *exporter) unpackScores() {
	items := e.unpackListpack(2)
	e.beginValue(typeZSet2)
	e.putLength(uint64(len(items) / 2))
	for pair := range slices.Chunk(items, 2) {
		score := e.parseScore(pair[1])
		e.putStrings(pair[0])
		e.put64(math.Float64bits(score))
	}
}

func (e *exporter) unpackList() {
	e.beginValue(typeList)
	countAt := e.reserveCount()
	count := 0
	e.each(func() {
		switch kind := e.length(); kind {
		case plainNode:
			e.copyPart((*walker).skipString)
			count++
		case packedNode:
			items := e.unpackListpack(1)
			e.putStrings(items...)
			count += len(items)
		default:
			e.failNodeKind(kind)
		}
	})
	e.fillCount(countAt, count)
}

// reserveCount leaves room for a count that is known only at the end of the value.
func (e *exporter) reserveCount() (at int) {
	e.putByte(length32Bit)
	at = len(e.out)
	e.out = append(e.out, 0, 0, 0, 0)
	return at
}

func (e *exporter) fillCount(at, count int) {
	if !e.Measure {
		binary.BigEndian.PutUint32(e.out[at:], uint32(count))
	}
}

// expandTemplate writes a plain hash, since a template's ID means nothing to
// another server.
func (e *exporter) expandTemplate(typ byte) {
	names, packedValues := e.openTemplateHash(typ)
	e.beginValue(typeHash)
	e.putLength(uint64(len(names)))
	for i, name := range names {
		e.putStrings(name)
		if packedValues != nil {
			e.putStrings(packedValues[i])
		} else {
			e.copyPart((*walker).skipString)
		}
	}
}

// streamTypes has the type byte of each version of streams, from version 1.
var streamTypes = []byte{
	typeStreamListpacks, typeStreamListpacks2, typeStreamListpacks3, typeStreamListpacks4, typeStreamListpacks5,
}

// downgradeStream writes a stream in the newest version that the server knows, and
// leaves out what later versions added. Statistics and settings may go unnoticed.
// State on which clients rely counts as lost.
func (e *exporter) downgradeStream(typ byte) {
	from := slices.Index(streamTypes, typ) + 1
	to := from
	for to > 1 && !e.serverKnows(streamTypes[to-1]) {
		to--
	}

	e.beginValue(streamTypes[to-1])
	e.copyPart((*walker).skipStreamEntries)
	e.copyPartIf(to >= streamWithStatistics, (*walker).skipStreamStatistics)
	e.copyEach(func() { e.downgradeGroup(from, to) })
	if from < streamWithProducers {
		return
	}
	keepProducers := to >= streamWithProducers
	e.copyPartIf(keepProducers, func(w *walker) {
		hasMessages := w.skipProducers()
		if hasMessages && !keepProducers {
			e.lost = "the IDs of idempotent producers"
		}
	})
}

func (e *exporter) downgradeGroup(from, to int) {
	e.copyPart((*walker).skipGroupStart)
	e.copyPartIf(to >= streamWithStatistics, lengthsOf(1)) // entries read
	e.copyPart((*walker).skipPendingEntries)
	e.copyEach(func() {
		e.copyPart((*walker).skipConsumerStart)
		if from >= streamWithActiveTime {
			e.copyPartIf(to >= streamWithActiveTime, (*walker).skipTime)
		}
		e.copyPart((*walker).skipStreamIDs)
	})
	if from >= streamWithNacks {
		e.each(func() {
			e.skip(streamIDSize)
			e.lost = "entries that were given back to a group"
		})
	}
}
