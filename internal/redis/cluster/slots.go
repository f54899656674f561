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
	next := 0
	for _, r := range slices.SortedFunc(slices.Values(slices.Concat(sets...)), func(a, b Range) int { return a[0] - b[0] }) {
		if r[0] > next {
			break
		} else if r[0] < next || r[1] < r[0] || r[1] >= SlotCount {
			return fmt.Errorf("slots %d-%d are claimed twice, or do not exist", r[0], r[1])
		}
		next = r[1] + 1
	}
	if next != SlotCount {
		return fmt.Errorf("no shard has slot %d", next)
	}
	return nil
}

var crcTable = func() (table [256]uint16) {
	for i := range table {
		crc := uint16(i) << 8
		for range 8 {
			crc = crc<<1 ^ 0x1021*(crc>>15)
		}
		table[i] = crc
	}
	return table
}()

// Slot is a key's slot: the CRC16 of its {tag}, if it has one, or of all of it.
func Slot(key []byte) int {
	if _, rest, ok := bytes.Cut(key, []byte("{")); ok {
		if end := bytes.IndexByte(rest, '}'); end > 0 {
			key = rest[:end]
		}
	}
	var crc uint16
	for _, c := range key {
		crc = crc<<8 ^ crcTable[byte(crc>>8)^c]
	}
	return int(crc) % SlotCount
}
