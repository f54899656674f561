package rdb

import (
	"math"
	"slices"
)

// blobEncodings has the encoding of each type byte whose value is one blob, without expiries.
var blobEncodings = [256]*encoding{
	typeHashZipmap:   &zipmap,
	typeListZiplist:  &ziplist,
	typeSetIntset:    &intset,
	typeZSetZiplist:  &ziplist,
	typeHashZiplist:  &ziplist,
	typeHashListpack: &listpack,
	typeZSetListpack: &listpack,
	typeSetListpack:  &listpack,
}

func (d *decoder) decodeValue(typ byte, l *layout) {
	expiring := d.expiringLayout(typ)
	switch {
	case typ == typeString:
		d.decodeString()
	case blobEncodings[typ] != nil:
		d.decodeBlob(*blobEncodings[typ])
	case expiring != nil:
		d.decodeExpiring(expiring)
	case isTemplateHash(typ, l):
		d.decodeTemplateHash(typ)
	case typ == typeList:
		d.each(d.decodeListItem)
	case typ == typeListQuicklist:
		d.each(func() { d.decodeBlob(ziplist) })
	case typ == typeListQuicklist2:
		d.each(d.decodeListNode)
	case typ == typeSet, typ == typeHash:
		d.each(func() { d.emit(d.readMemberOrField()) })
	case typ == typeZSet:
		d.decodeScored(d.readTextScore)
	case typ == typeZSet2:
		d.decodeScored(d.readBinaryScore)
	case l.typ == Stream:
		d.decodeStream(slices.Index(streamTypes, typ) + 1)
	case l.typ == Array:
		d.decodeArray()
	default:
		d.decodeOpaque(l)
	}
}

func (d *decoder) decodeString() {
	d.str.open(d.u8())
	for d.str.hasMore() {
		d.emit(Element{Kind: StringPiece, Value: d.str.ready})
		d.str.ready = nil
	}
}

// decodeBlob reads a blob that holds elements of the current key.
func (d *decoder) decodeBlob(form encoding) {
	group := 1
	if d.key.Type == Hash || d.key.Type == ZSet {
		group = 2
	}
	items := d.unpackBlob(form, group)
	for part := range slices.Chunk(items, group) {
		d.emit(d.packedElement(part))
	}
}

// packedElement makes an element of the current key from the first items in part.
func (d *decoder) packedElement(part [][]byte) Element {
	switch d.key.Type {
	case List:
		return Element{Kind: ListItem, Value: part[0]}
	case Set:
		return Element{Kind: SetMember, Name: part[0]}
	case ZSet:
		return Element{Kind: ZSetMember, Name: part[0], Score: d.parseScore(part[1])}
	default:
		return Element{Kind: HashField, Name: part[0], Value: part[1]}
	}
}

func (d *decoder) decodeListItem() {
	item := d.nextValue()
	d.emit(Element{Kind: ListItem, Value: item})
}

func (d *decoder) decodeListNode() {
	switch kind := d.length(); kind {
	case plainNode:
		d.decodeListItem()
	case packedNode:
		d.decodeBlob(listpack)
	default:
		d.failNodeKind(kind)
	}
}

// readMemberOrField reads an element of the current set or hash that is not packed.
func (d *decoder) readMemberOrField() Element {
	name := d.nextName()
	if d.key.Type == Set {
		return Element{Kind: SetMember, Name: name}
	}
	value := d.nextValue()
	return Element{Kind: HashField, Name: name, Value: value}
}

func (d *decoder) decodeExpiring(x *expiringLayout) {
	var base int64
	if x.hasBase {
		base = int64(d.u64())
	}
	if x.packed {
		d.decodePackedExpiring(x)
		return
	}
	d.each(func() {
		var element Element
		ms, expires := d.readExpiring(x, base, func() { element = d.readMemberOrField() })
		if expires {
			element.Expires = true
			element.ExpiryMS = ms
		}
		d.emit(element)
	})
}

func (d *decoder) decodePackedExpiring(x *expiringLayout) {
	group := x.strings + 1 // each element is followed by its expiry
	items := d.unpackListpack(group)
	for part := range slices.Chunk(items, group) {
		element := d.packedElement(part)
		element.ExpiryMS = d.parsePackedExpiry(part[x.strings])
		element.Expires = element.ExpiryMS != redisNoExpiry
		d.emit(element)
	}
}

func (d *decoder) decodeTemplateHash(typ byte) {
	names, packedValues := d.openTemplateHash(typ)
	for i, name := range names {
		field := Element{Kind: HashField, Name: name}
		if packedValues != nil {
			field.Value = packedValues[i]
		} else {
			field.Value = d.nextValue()
		}
		d.emit(field)
	}
}

func (d *decoder) decodeScored(readScore func() float64) {
	d.each(func() {
		member := d.nextName()
		score := readScore()
		if math.IsNaN(score) {
			d.failNaN()
		}
		d.emit(Element{Kind: ZSetMember, Name: member, Score: score})
	})
}

func (d *decoder) readBinaryScore() float64 { return math.Float64frombits(d.u64()) }

func (d *decoder) readTextScore() float64 {
	size := d.u8()
	switch size {
	case textScoreNaN:
		return math.NaN()
	case textScoreInfinity:
		return math.Inf(1)
	case textScoreMinusInf:
		return math.Inf(-1)
	}
	text := d.value[:size]
	d.readFull(text)
	return d.parseScore(text)
}

// decodeOpaque gives a value's bytes as they are stored. A large value is flushed in pieces.
func (d *decoder) decodeOpaque(l *layout) {
	d.module = moduleName{}
	d.copyPart(l.read)
	d.visitOpaque(d.out)
	d.out = d.out[:0]
}

// visitOpaque is also called from inside a read, so it must not stop the input as emit does.
func (d *decoder) visitOpaque(piece []byte) {
	d.visit(Element{Kind: OpaquePiece, Name: []byte(d.module.String()), Value: piece})
}
