package history_test

import (
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
)

// offsets is the brute-force model of segments: the set of the bytes that they hold.
type offsets map[point]bool

func offsetsOf(ids ...catalog.ID) offsets {
	set := offsets{}
	for _, id := range ids {
		span := spanOf(id)
		for offset := span.Start; offset < span.End; offset++ {
			set[point{span.Line, offset}] = true
		}
	}
	return set
}

func (set offsets) countIn(other offsets) (count int) {
	for p := range set {
		if other[p] {
			count++
		}
	}
	return count
}

func (set offsets) within(other offsets) bool { return set.countIn(other) == len(set) }

// outermost compares every segment with every other.
func outermost(ids []catalog.ID) []catalog.ID {
	outer := filter(ids, func(id catalog.ID) bool {
		own := offsetsOf(id)
		return !slices.ContainsFunc(ids, func(other catalog.ID) bool { return other != id && own.within(offsetsOf(other)) })
	})
	slices.Sort(outer)
	return slices.Compact(outer)
}

func TestCoverageAgreesWithASetOfOffsets(t *testing.T) {
	checkPasts(t, anything, func(t *rapid.T, p *past, _ *history.Timeline) {
		all := idsOf(p.segments())
		have := drawSubset(t, all, "held")
		held := offsetsOf(have...)
		want := filter(outermost(all), func(id catalog.ID) bool { return !offsetsOf(id).within(held) })
		if got := history.Uncovered(all, have); !slices.Equal(got, want) {
			t.Fatalf("Uncovered(%v, %v) = %v, want %v", all, have, got, want)
		}
		for _, id := range all {
			covered := offsetsOf(id).within(held)
			if history.Covered(id, have) != covered {
				t.Fatalf("Covered(%s, %v) should be %t", id, have, covered)
			}
			merged := covered && !slices.Contains(have, id)
			if history.Merged(id, have) != merged {
				t.Fatalf("Merged(%s, %v) should be %t", id, have, merged)
			}
		}
	})
}

func TestHolesAgreeWithASetOfOffsets(t *testing.T) {
	checkPasts(t, anything, func(t *rapid.T, p *past, _ *history.Timeline) {
		have := drawSubset(t, idsOf(p.segments()), "held")
		var needed []catalog.Span
		neededOffsets := offsets{}
		for _, c := range drawSubset(t, p.commands, "needed") {
			needed = append(needed, c.Span)
			maps.Copy(neededOffsets, offsetsOf(c.ID()))
		}
		held := offsetsOf(have...)
		var want []catalog.ID
		for _, id := range outermost(have) {
			isNeeded := offsetsOf(id).countIn(neededOffsets) > 0
			if history.Overlaps(needed, id) != isNeeded {
				t.Fatalf("Overlaps(%v, %s) should be %t", needed, id, isNeeded)
			}
			hole, found := held.holeBefore(spanOf(id))
			if found && isNeeded {
				want = append(want, hole.ID())
			}
		}
		if got := history.Holes(have, needed); !slices.Equal(got, want) {
			t.Fatalf("Holes(%v, %v) = %v, want %v", have, needed, got, want)
		}
	})
}

// holeBefore walks back from a span to the nearest byte that is held.
func (set offsets) holeBefore(span catalog.Span) (hole catalog.Span, found bool) {
	for start := span.Start; start > 0; start-- {
		if set[point{span.Line, start - 1}] {
			return catalog.Span{Line: span.Line, Start: start, End: span.Start}, start < span.Start
		}
	}
	return hole, false
}
