package rdb

import (
	"math"
	"strconv"
)

// timeSize is the size of a Unix time in milliseconds.
const timeSize = 8

func (w *walker) skipElements() { w.each(w.skipString) }

func (w *walker) skipPairs() {
	w.each(func() { w.skipStrings(2) })
}

// A text score is a size and that much text. Three sizes stand for a score themselves.
const (
	textScoreNaN      = 253
	textScoreInfinity = 254
	textScoreMinusInf = 255
)

func (w *walker) skipTextScores() {
	w.each(func() {
		w.skipString()
		size := w.u8()
		switch {
		case size < textScoreNaN:
			w.skip(uint64(size))
		case size == textScoreNaN:
			w.failNaN()
		}
	})
}

func (w *walker) skipBinaryScores() {
	w.each(func() {
		w.skipString()
		score := math.Float64frombits(w.u64())
		if math.IsNaN(score) {
			w.failNaN()
		}
	})
}

func (w *walker) parseScore(text []byte) float64 {
	score, err := strconv.ParseFloat(string(text), 64)
	if err != nil || math.IsNaN(score) {
		w.failNaN()
	}
	return score
}

func (w *walker) failNaN() { w.failf("a score is not a number") }

func (w *walker) skipQuicklist() {
	w.each(func() { w.skipBlob(ziplist, 1) })
}

// The kinds of node in the second form of quicklist.
const (
	plainNode  = 1 // one element
	packedNode = 2 // a listpack
)

func (w *walker) skipQuicklist2() {
	w.each(func() {
		switch kind := w.length(); kind {
		case plainNode:
			w.skipString()
		case packedNode:
			w.skipBlob(listpack, 1)
		default:
			w.failNodeKind(kind)
		}
	})
}

func (w *walker) failNodeKind(kind uint64) { w.failf("unknown kind %d of list node", kind) }

// The expiries that stand for never, on a single field or member.
const (
	redisNoExpiry  = 0
	valkeyNoExpiry = -1
)

// skipRedisExpiring passes over Redis's fields or members that expire one by one.
// Each has an expiry, and then the given number of strings.
func (w *walker) skipRedisExpiring(strings int) {
	w.each(func() {
		w.length()
		w.skipStrings(strings)
	})
}

// skipValkeyExpiring passes over Valkey's fields or members that expire one by one.
// Each has the given number of strings, and then an expiry.
func (w *walker) skipValkeyExpiring(strings int) {
	w.each(func() {
		w.skipStrings(strings)
		if ms := int64(w.u64()); ms < valkeyNoExpiry {
			w.failf("an element expires at %d", ms)
		}
	})
}

// The tags of the elements of an array.
const (
	arrayString      = 0
	arrayInteger     = 1
	arrayDouble      = 2
	arrayOtherString = 3 // stored like arrayString
)

// readArrayStart returns the number of elements, and the index of the last insert if there was one.
func (w *walker) readArrayStart() (n, lastInsert uint64, inserted bool) {
	n = w.length()
	if n == 0 {
		w.failf("an array is empty")
	}
	inserted = w.readFlag()
	if inserted {
		lastInsert = w.length()
	}
	return n, lastInsert, inserted
}

func (w *walker) failArrayTag(tag uint64) { w.failf("unknown tag %d in an array", tag) }

func (w *walker) skipArray() {
	n, _, _ := w.readArrayStart()
	w.times(n, func() {
		w.length() // index
		switch tag := w.length(); tag {
		case arrayString, arrayOtherString:
			w.skipString()
		case arrayInteger, arrayDouble:
			w.skip(8)
		default:
			w.failArrayTag(tag)
		}
	})
}

// skipFieldNames passes over a hash's own template, and returns the number of its fields.
func (w *walker) skipFieldNames() uint64 {
	asStrings := w.readFlag()
	if !asStrings {
		return w.countElements(listpack)
	}
	n := w.length()
	w.times(n, w.skipString)
	return n
}

func (w *walker) skipTemplateListpack() {
	w.skipFieldNames()
	w.skipBlob(listpack, 1)
}

func (w *walker) skipTemplateStrings() {
	fields := w.skipFieldNames()
	w.times(fields, w.skipString)
}

func (w *walker) skipTemplateStringsRef() {
	id := w.length()
	fields, ok := w.templates[id]
	if !ok {
		w.failf("hash template %d is not defined", id)
	}
	w.times(fields, w.skipString)
}

func (w *walker) skipBitmap() {
	w.length() // logical size
	w.skipString()
}

func (w *walker) skipPathHash() {
	w.each(func() {
		w.skipString() // path
		w.skipPairs()
	})
}

func (w *walker) skipCron() {
	w.skipString() // script
	w.skip(2 * timeSize)
	w.skipElements()
	w.skipElements()
}
