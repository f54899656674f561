package rdb

import (
	"encoding/binary"
	"math"
	"slices"
	"strconv"
)

// maxElementExpiry is the latest expiry that Redis accepts for a field or member.
const maxElementExpiry = 1<<48 - 1

const lostExpiries = "expiries of single fields or members (--ttl drop removes them)"

// An expiringLayout describes a hash or set whose elements expire one by one.
type expiringLayout struct {
	strings int // in one element: 2 in a hash, 1 in a set
	// hasBase means that the value starts with its earliest expiry. Unless the value is
	// packed, each element's expiry is then stored as 1 + expiry - base.
	hasBase  bool
	packed   bool // the elements are in a listpack
	trailing bool // each expiry follows its element, which is Valkey's form
}

var redisExpiring = [256]*expiringLayout{
	typeHashMetadataPreGA:   {strings: 2},
	typeHashListpackExPreGA: {strings: 2, packed: true},
	typeHashMetadata:        {strings: 2, hasBase: true},
	typeHashListpackEx:      {strings: 2, hasBase: true, packed: true},
	typeSetListpackEx:       {strings: 1, hasBase: true, packed: true},
	typeSetMetadata:         {strings: 1, hasBase: true},
}

var valkeyExpiring = [256]*expiringLayout{
	typeValkeyHashEx: {strings: 2, trailing: true},
	typeValkeySetEx:  {strings: 1, trailing: true},
}

// expiringLayout returns nil for a type whose elements cannot expire.
func (f format) expiringLayout(typ byte) *expiringLayout {
	if f.valkey {
		return valkeyExpiring[typ]
	}
	return redisExpiring[typ]
}

// unpackedTypes returns Redis's type bytes for the same hash or set, not packed.
func (x *expiringLayout) unpackedTypes() (plain, withExpiries byte) {
	if x.strings == 1 {
		return typeSet, typeSetMetadata
	}
	return typeHash, typeHashMetadata
}

func (x *expiringLayout) skipElement(w *walker) { w.skipStrings(x.strings) }

// editExpiries writes a value with the expiries of its elements moved. If strip is
// set, it writes a plain hash or set instead.
func (e *editor) editExpiries(typ byte, x *expiringLayout, strip bool) {
	var base int64
	if x.hasBase {
		base = int64(e.u64())
	}
	var hadExpiries bool
	switch {
	case x.packed:
		hadExpiries = e.editPackedExpiries(x, strip)
	case strip && e.ttl.leavesOut(base):
		// A value without a base has 0 here, so any of its elements may have expired.
		e.stripAndLeaveOut(x, base)
	case strip:
		hadExpiries = e.stripExpiries(x)
	case x.trailing:
		e.beginValue(typ)
		e.moveValkeyExpiries(x)
	default:
		e.beginValue(typ)
		e.moveRedisExpiries(x, base)
	}
	stripped := strip && hadExpiries
	if stripped && e.ttl.Mode != TTLDrop {
		e.lost = lostExpiries
	}
}

// stripExpiries writes a plain hash or set, and reports whether any element had an expiry.
func (e *editor) stripExpiries(x *expiringLayout) (found bool) {
	plain, _ := x.unpackedTypes()
	e.beginValue(plain)
	e.copyEach(func() {
		_, expires := e.copyElement(x, 0)
		found = found || expires
	})
	return found
}

// stripAndLeaveOut writes a plain hash or set of the elements that had not expired. It holds
// that one value in memory, since the count comes first and is known last.
func (e *editor) stripAndLeaveOut(x *expiringLayout, base int64) {
	e.holding = true
	plain, _ := x.unpackedTypes()
	e.beginValue(plain)
	e.putByte(length32Bit)
	countAt := len(e.out)
	e.out = append(e.out, 0, 0, 0, 0)
	var count uint32
	e.each(func() {
		start := len(e.out)
		ms, expires := e.copyElement(x, base)
		if expires && e.ttl.leavesOut(ms) {
			e.out = e.out[:start]
		} else {
			count++
		}
	})
	binary.BigEndian.PutUint32(e.out[countAt:], count)
	e.emptied = count == 0
}

// copyElement writes an element without its expiry, and returns that expiry.
func (e *editor) copyElement(x *expiringLayout, base int64) (ms int64, expires bool) {
	return e.readExpiring(x, base, func() { e.copyPart(x.skipElement) })
}

// readExpiring returns the expiry of an element that is not packed. It calls readElement to
// read the element itself.
func (w *walker) readExpiring(x *expiringLayout, base int64, readElement func()) (ms int64, expires bool) {
	if x.trailing {
		readElement()
		ms = int64(w.u64())
		return ms, ms != valkeyNoExpiry
	}
	stored := int64(w.length())
	readElement()
	if x.hasBase {
		return base + stored - 1, stored != redisNoExpiry
	}
	return stored, stored != redisNoExpiry
}

// leaveOutExpired removes from a listpack's items the elements that had expired.
func (e *editor) leaveOutExpired(x *expiringLayout, items [][]byte) [][]byte {
	kept := items[:0]
	for element := range slices.Chunk(items, x.strings+1) {
		ms := e.movedPackedExpiry(element[x.strings])
		if ms == redisNoExpiry || !e.ttl.leavesOut(ms) {
			kept = append(kept, element...)
		}
	}
	e.emptied = len(kept) == 0
	return kept
}

func (e *editor) moveValkeyExpiries(x *expiringLayout) {
	e.copyEach(func() {
		e.copyPart(x.skipElement)
		ms := int64(e.u64())
		if ms != valkeyNoExpiry {
			ms = e.ttl.moved(ms, math.MaxInt64)
		}
		e.put64(uint64(ms))
	})
}

func (e *editor) moveRedisExpiries(x *expiringLayout, base int64) {
	newBase := e.ttl.moved(base, maxElementExpiry)
	if x.hasBase {
		e.put64(uint64(newBase))
	}
	e.copyEach(func() {
		stored := int64(e.length())
		switch {
		case stored == redisNoExpiry:
			// There is nothing to move.
		case x.hasBase:
			ms := e.ttl.moved(base+stored-1, maxElementExpiry)
			stored = 1 + ms - newBase
		default:
			stored = e.ttl.moved(stored, maxElementExpiry)
		}
		e.putLength(uint64(stored))
		e.copyPart(x.skipElement)
	})
}

// editPackedExpiries writes the unpacked form, which a server packs again as it
// loads. It reports whether any element had an expiry.
func (e *editor) editPackedExpiries(x *expiringLayout, strip bool) (found bool) {
	group := x.strings + 1 // each element is followed by its expiry
	items := e.leaveOutExpired(x, e.unpackListpack(group))
	base := int64(math.MaxInt64)
	for element := range slices.Chunk(items, group) {
		if ms := e.movedPackedExpiry(element[x.strings]); ms != redisNoExpiry {
			base = min(base, ms)
			found = true
		}
	}

	keepExpiries := found && !strip
	plain, withExpiries := x.unpackedTypes()
	if keepExpiries {
		e.beginValue(withExpiries)
		e.put64(uint64(base))
	} else {
		e.beginValue(plain)
	}
	e.putLength(uint64(len(items) / group))
	for element := range slices.Chunk(items, group) {
		if keepExpiries {
			stored := e.movedPackedExpiry(element[x.strings])
			if stored != redisNoExpiry {
				stored = 1 + stored - base
			}
			e.putLength(uint64(stored))
		}
		e.putStrings(element[:x.strings]...)
	}
	return found
}

// movedPackedExpiry parses an expiry from a listpack, and returns its new time.
func (e *editor) movedPackedExpiry(text []byte) int64 {
	ms := e.parsePackedExpiry(text)
	if ms == redisNoExpiry {
		return redisNoExpiry
	}
	return e.ttl.moved(ms, maxElementExpiry)
}

func (w *walker) parsePackedExpiry(text []byte) int64 {
	ms, err := strconv.ParseInt(string(text), 10, 64)
	if err != nil || ms < 0 {
		w.failf("an element expires at %.30q", text)
	}
	return max(ms, redisNoExpiry)
}
