package rdb

import (
	"math"
	"slices"
	"strconv"
	"time"
)

// TTLMode says what becomes of expiries.
type TTLMode string

const (
	TTLKeep  TTLMode = "keep"
	TTLShift TTLMode = "shift"
	TTLDrop  TTLMode = "drop"
)

// TTL is a change to every expiry. The zero value keeps them.
type TTL struct {
	Mode TTLMode
	By   time.Duration // how much later TTLShift makes them
}

func (t TTL) changes() bool { return t.Mode == TTLShift || t.Mode == TTLDrop }

// maxElementExpiry is the latest that Redis accepts for a field or member.
const maxElementExpiry = 1<<48 - 1

// moved is an expiry's new time. Shifting stops at latest, and short of the
// numbers that stand for never.
func (t TTL) moved(ms, latest int64) int64 {
	if t.Mode != TTLShift || ms >= latest {
		return ms
	}
	return max(1, ms+min(t.By.Milliseconds(), latest-max(ms, 0)))
}

// An expiring is the layout of a hash or set whose elements expire one by one.
type expiring struct {
	strings  int  // in one element
	based    bool // the earliest expiry comes first
	packed   bool
	trailing bool // Valkey's form
}

var (
	redisExpiring = [256]*expiring{
		22: {strings: 2}, 23: {strings: 2, packed: true},
		24: {strings: 2, based: true}, 25: {strings: 2, based: true, packed: true},
		34: {strings: 1, based: true, packed: true}, 35: {strings: 1, based: true},
	}
	valkeyExpiring = [256]*expiring{22: {strings: 2, trailing: true}, 24: {strings: 1, trailing: true}}
)

// expiring is nil for other types.
func (f format) expiring(typ byte) *expiring {
	if f.valkey {
		return valkeyExpiring[typ]
	}
	return redisExpiring[typ]
}

func (x *expiring) types() (plain, withExpiries byte) {
	if x.strings == 1 {
		return typeSet, typeExpiringSet
	}
	return typeHash, typeExpiringHash
}

func (x *expiring) element(w *walker) { w.skipStrings(x.strings) }

// retime writes a value with its elements' expiries moved or, to strip them, as
// a plain hash or set.
func (e *editor) retime(typ byte, x *expiring, strip bool) {
	var base int64
	if x.based {
		base = int64(e.u64())
	}
	var expires bool
	switch {
	case x.packed:
		expires = e.retimePacked(x, strip)
	case strip:
		expires = e.stripExpiries(x)
	default:
		e.begin(typ)
		e.moveExpiries(x, base)
	}
	if strip && expires && e.ttl.Mode != TTLDrop {
		e.lost = "expiries of single fields or members (--ttl drop removes them)"
	}
}

func (e *editor) stripExpiries(x *expiring) (found bool) {
	plain, _ := x.types()
	e.begin(plain)
	e.keepEach(func() {
		if !x.trailing && e.length() != 0 {
			found = true
		}
		e.keep(x.element)
		if x.trailing && int64(e.u64()) != -1 {
			found = true
		}
	})
	return found
}

func (e *editor) moveExpiries(x *expiring, base int64) {
	newBase := e.ttl.moved(base, maxElementExpiry)
	if x.based {
		e.put64(uint64(newBase))
	}
	e.keepEach(func() {
		if x.trailing {
			e.keep(x.element)
			ms := int64(e.u64())
			if ms != -1 {
				ms = e.ttl.moved(ms, math.MaxInt64)
			}
			e.put64(uint64(ms))
			return
		}
		t := int64(e.length())
		switch {
		case t == 0:
		case x.based:
			t = e.ttl.moved(base+t-1, maxElementExpiry) - newBase + 1
		default:
			t = e.ttl.moved(t, maxElementExpiry)
		}
		e.putLength(uint64(t))
		e.keep(x.element)
	})
}

// retimePacked writes the unpacked form, which a server packs again as it loads.
func (e *editor) retimePacked(x *expiring, strip bool) (found bool) {
	group := x.strings + 1
	items := e.unpack(group)
	expiry := func(element [][]byte) int64 {
		ms, err := strconv.ParseInt(string(element[x.strings]), 10, 64)
		if err != nil || ms < 0 {
			e.failf("an element expires at %.30q", element[x.strings])
		}
		if ms <= 0 {
			return 0
		}
		return e.ttl.moved(ms, maxElementExpiry)
	}
	base := int64(math.MaxInt64)
	for element := range slices.Chunk(items, group) {
		if ms := expiry(element); ms != 0 {
			base, found = min(base, ms), true
		}
	}
	plain, withExpiries := x.types()
	if strip = strip || !found; strip {
		e.begin(plain)
	} else {
		e.begin(withExpiries)
		e.put64(uint64(base))
	}
	e.putLength(uint64(len(items) / group))
	for element := range slices.Chunk(items, group) {
		switch ms := expiry(element); {
		case strip:
		case ms == 0:
			e.putLength(0)
		default:
			e.putLength(uint64(ms - base + 1))
		}
		e.putStrings(element[:x.strings]...)
	}
	return found
}
