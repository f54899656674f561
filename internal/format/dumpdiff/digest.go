package dumpdiff

import (
	"cmp"
	"encoding/binary"
	"hash/maphash"
	"math"

	"redoubt/internal/format/rdb"
)

// A keyID is a digest of a database and a name. It has 128 bits, because any two keys of a
// large dump could collide. A value is compared with only one other, so 64 bits do there.
type keyID struct{ high, low uint64 }

func (id keyID) compare(other keyID) int {
	if id.high != other.high {
		return cmp.Compare(id.high, other.high)
	}
	return cmp.Compare(id.low, other.low)
}

// A record stands for a live key or a function library.
type record struct {
	id       keyID
	content  uint64 // a digest of the value
	expiryMS int64
	typ      uint32 // a digest of the type, and of the module that it belongs to

	expires     bool
	opaque      bool // content covers stored bytes, which can differ for equal values
	mayBeAbsent bool // the key, or all of its fields, expire within the slack
	matched     bool // the other dump has this key
}

// A digester turns keys into records. Its seeds are random, so that no data can be made to
// collide. Only records of the same digester can be compared.
type digester struct {
	seed, secondSeed maphash.Seed
	// Whatever expires by asOfMS is absent, and whatever expires by doubtfulMS may be.
	asOfMS, doubtfulMS int64

	// These describe the current key.
	record   record
	ordered  maphash.Hash // of the elements whose order counts
	sum      uint64       // of the digests of the other elements
	counted  bool         // an element has gone into the digests
	doubtful bool         // an element was left out because it may be absent
	group    uint64       // a digest of the name of the last stream group
	head     []byte       // the start of a string, which may be a HyperLogLog

	scratch   []byte
	registers registers
}

func newDigester(asOfMS, slackMS int64) *digester {
	return &digester{
		seed:       maphash.MakeSeed(),
		secondSeed: maphash.MakeSeed(),
		asOfMS:     asOfMS,
		doubtfulMS: asOfMS + slackMS,
	}
}

// visitor gives take the record of each live key and each library.
func (d *digester) visitor(take func(db int, name []byte, r record) error) rdb.Visitor {
	return rdb.Visitor{
		Key:     d.startKey,
		Element: d.addElement,
		EndKey: func(k *rdb.Key) error {
			exists := d.finishKey(k)
			if !exists {
				return nil
			}
			return take(k.DB, k.Name, d.record)
		},
		Library: func(name string, code []byte) error {
			r := record{id: d.keyID(libraryDB, []byte(name)), content: d.digest(code)}
			return take(libraryDB, []byte(name), r)
		},
	}
}

func (d *digester) digest(data []byte) uint64 { return maphash.Bytes(d.seed, data) }

func (d *digester) keyID(db int, name []byte) keyID {
	d.scratch = binary.LittleEndian.AppendUint64(d.scratch[:0], uint64(db))
	d.scratch = append(d.scratch, name...)
	return keyID{high: d.digest(d.scratch), low: maphash.Bytes(d.secondSeed, d.scratch)}
}

// startKey reports whether the key is live.
func (d *digester) startKey(k *rdb.Key) bool {
	if k.Expires && k.ExpiryMS <= d.asOfMS {
		return false
	}
	d.record = record{
		id:          d.keyID(k.DB, k.Name),
		typ:         uint32(maphash.String(d.seed, string(k.Type))),
		expires:     k.Expires,
		expiryMS:    k.ExpiryMS,
		mayBeAbsent: k.Expires && k.ExpiryMS <= d.doubtfulMS,
	}
	d.ordered.SetSeed(d.seed)
	d.sum = 0
	d.counted = false
	d.doubtful = false
	d.group = 0
	d.head = d.head[:0]
	return true
}

func (d *digester) addElement(e *rdb.Element) error {
	if e.Expires && e.ExpiryMS <= d.doubtfulMS {
		d.doubtful = d.doubtful || e.ExpiryMS > d.asOfMS
		return nil
	}
	switch e.Kind {
	case rdb.StringPiece:
		d.addStringPiece(e.Value)
	case rdb.OpaquePiece:
		d.addOpaquePiece(e)
	case rdb.ListItem, rdb.StreamEntry:
		d.ordered.Write(d.encode(e))
	case rdb.StreamGroup:
		d.group = d.digest(e.Name)
		d.sum += d.digest(d.encode(e))
	default:
		d.sum += d.digest(d.encode(e))
	}
	d.counted = true
	return nil
}

// addStringPiece holds back as much of a string as a HyperLogLog can have, and a byte more.
func (d *digester) addStringPiece(piece []byte) {
	held := min(len(piece), maxHLLSize+1-len(d.head))
	d.head = append(d.head, piece[:held]...)
	d.ordered.Write(piece[held:])
}

func (d *digester) addOpaquePiece(e *rdb.Element) {
	if !d.record.opaque {
		d.record.opaque = true
		d.record.typ += uint32(d.digest(e.Name))
	}
	d.ordered.Write(e.Value)
}

// encode writes an element so that no two different elements, or runs of them, give the same bytes.
func (d *digester) encode(e *rdb.Element) []byte {
	var scoreBits uint64
	if e.Score != 0 { // A server turns -0 into 0 when it packs a sorted set.
		scoreBits = math.Float64bits(e.Score)
	}
	numbers := [...]uint64{
		uint64(e.Kind), scoreBits, e.Index, e.ID.MS, e.ID.Seq, uint64(e.ExpiryMS), d.group, uint64(len(e.Fields)),
	}
	out := d.scratch[:0]
	for _, n := range numbers {
		out = binary.AppendUvarint(out, n)
	}
	out = appendText(out, e.Name)
	out = appendText(out, e.Value)
	for _, field := range e.Fields {
		out = appendText(out, field)
	}
	d.scratch = out
	return out
}

func appendText(out, text []byte) []byte {
	out = binary.AppendUvarint(out, uint64(len(text)))
	return append(out, text...)
}

// finishKey completes the record, and reports whether the key exists.
func (d *digester) finishKey(k *rdb.Key) bool {
	switch {
	case k.Type == rdb.String:
		d.sum = d.digestHead()
	case !d.counted && d.doubtful:
		d.record.mayBeAbsent = true
	case !d.counted:
		return false // A server has no empty collections.
	}
	d.record.content = maphash.Comparable(d.seed, [2]uint64{d.ordered.Sum64(), d.sum})
	return true
}

func (d *digester) digestHead() uint64 {
	isHLL := d.registers.unpack(d.head)
	if isHLL {
		// The other seed keeps a HyperLogLog apart from a string that spells out its registers.
		return maphash.Bytes(d.secondSeed, d.registers[:])
	}
	return d.digest(d.head)
}
