package cluster

import (
	"fmt"
	"testing"
)

// The values are from the cluster specification, and from the examples of CLUSTER KEYSLOT.
func TestSlotHasTheDocumentedValues(t *testing.T) {
	for key, want := range map[string]int{"123456789": 0x31C3, "somekey": 11058, "foo{hash_tag}": 2515, "bar{hash_tag}": 2515} {
		if got := Slot([]byte(key)); got != want {
			t.Errorf("%s is in slot %d, want %d", key, got, want)
		}
	}
}

func TestSlotHashesOnlyTheFirstTag(t *testing.T) {
	for key, hashed := range map[string]string{
		"{user1000}.following": "user1000",
		"foo{}{bar}":           "foo{}{bar}",
		"foo{{bar}}zap":        "{bar",
		"foo{bar}{zap}":        "bar",
		"foo{bar":              "foo{bar",
	} {
		want := int(crc16([]byte(hashed))) % SlotCount
		if got := Slot([]byte(key)); got != want {
			t.Errorf("%s is in slot %d, but %s hashes to %d", key, got, hashed, want)
		}
	}
}

func TestCover(t *testing.T) {
	for want, sets := range map[string][]Slots{
		"<nil>":                   {{{100, 16383}, {0, 9}}, {{10, 99}}},
		"no shard has slot 0":     nil,
		"no shard has slot 10":    {{{0, 9}}, {{11, 16383}}},
		"no shard has slot 16383": {{{0, 16382}}},
		"slots 9-16383 are claimed twice, or do not exist": {{{0, 9}}, {{9, 16383}}},
		"slots 0-16384 are claimed twice, or do not exist": {{{0, 16384}}},
		"slots 10-5 are claimed twice, or do not exist":    {{{0, 9}, {10, 5}}},
	} {
		if got := fmt.Sprint(Cover(sets...)); got != want {
			t.Errorf("%v gave %q, want %q", sets, got, want)
		}
	}
}

func TestRangesIncludeBothEnds(t *testing.T) {
	set := Slots{{0, 0}, {10, 20}}
	for slot, want := range map[int]bool{0: true, 9: false, 10: true, 20: true, 21: false} {
		single := Slots{{slot, slot}}
		if set.Has(slot) != want || set.Overlaps(single) != want {
			t.Errorf("slot %d: Has or Overlaps is not %v", slot, want)
		}
	}
}
