package cluster

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
)

// SlotCount is the number of slots in every cluster.
const SlotCount = 16384

// Range is a first and a last slot.
type Range = [2]int

// Slots is a set of slots.
type Slots []Range

// Has reports whether slot is in the set.
func (s Slots) Has(slot int) bool {
	return slices.ContainsFunc(s, func(r Range) bool { return r[0] <= slot && slot <= r[1] })
}

// with adds a slot as a range of its own, and keeps the ranges in order.
func (s Slots) with(slot int) Slots {
	if s.Has(slot) {
		return s
	}
	s = append(s, Range{slot, slot})
	slices.SortFunc(s, func(a, b Range) int { return a[0] - b[0] })
	return s
}

// Overlaps reports whether any slot is in both sets.
func (s Slots) Overlaps(other Slots) bool {
	return slices.ContainsFunc(s, func(a Range) bool {
		return slices.ContainsFunc(other, func(b Range) bool { return a[0] <= b[1] && b[0] <= a[1] })
	})
}

func (s Slots) String() string {
	texts := make([]string, len(s))
	for i, r := range s {
		texts[i] = fmt.Sprintf("%d-%d", r[0], r[1])
	}
	return strings.Join(texts, " ")
}

// Cover fails unless the sets hold every slot exactly once between them.
func Cover(sets ...Slots) error {
	ranges := slices.Concat(sets...)
	slices.SortFunc(ranges, func(a, b Range) int { return a[0] - b[0] })
	next := 0 // All slots below next are covered.
	for _, r := range ranges {
		first, last := r[0], r[1]
		if first > next {
			break
		}
		claimedTwice := first < next
		exists := first <= last && last < SlotCount
		if claimedTwice || !exists {
			return fmt.Errorf("slots %d-%d are claimed twice, or do not exist", first, last)
		}
		next = last + 1
	}
	if next != SlotCount {
		return fmt.Errorf("no shard has slot %d", next)
	}
	return nil
}

// Slot returns a key's slot. It hashes the key's {tag}, or the whole key if there is no tag.
func Slot(key []byte) int {
	if _, rest, ok := bytes.Cut(key, []byte("{")); ok {
		if end := bytes.IndexByte(rest, '}'); end > 0 {
			key = rest[:end]
		}
	}
	return int(crc16(key)) % SlotCount
}

// crc16 is the XMODEM variant of CRC-16, which Redis Cluster uses.
func crc16(data []byte) uint16 {
	var crc uint16
	for _, c := range data {
		crc = crc<<8 ^ crcTable[byte(crc>>8)^c]
	}
	return crc
}

var crcTable = makeCRCTable()

func makeCRCTable() (table [256]uint16) {
	const polynomial = 0x1021
	for i := range table {
		crc := uint16(i) << 8
		for range 8 {
			topBitSet := crc&0x8000 != 0
			crc <<= 1
			if topBitSet {
				crc ^= polynomial
			}
		}
		table[i] = crc
	}
	return table
}
