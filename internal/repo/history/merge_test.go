package history_test

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
)

const (
	fullMerge    = 16
	topLevel     = 3
	largestMerge = 16 << 20
)

// drawLongChain makes runs of like segments, since a simulated past is too short to fill a merge.
func drawLongChain(t *rapid.T, sizes ...int64) (*history.Chain, map[catalog.ID]bool) {
	chain := &history.Chain{}
	skip := map[catalog.ID]bool{}
	offset := int64(1)
	for range rapid.IntRange(1, 5).Draw(t, "runs") {
		level := rapid.IntRange(0, topLevel).Draw(t, "level")
		size := rapid.SampledFrom(sizes).Draw(t, "size")
		offset -= rapid.Int64Range(0, 1).Draw(t, "overlap")
		var id catalog.ID
		for range rapid.SampledFrom([]int{1, 2, 8, 15, 16, 17}).Draw(t, "count") {
			id = catalog.Span{Line: "20261221T090000Z-0000", Start: offset, End: offset + 10}.ID()
			m := &catalog.Manifest{ID: id, Stored: catalog.Sum{Size: size}, Segment: &segment.Summary{Level: level}}
			chain.Segments = append(chain.Segments, m)
			offset += 10
		}
		skip[id] = rapid.Bool().Draw(t, "skipped")
	}
	return chain, skip
}

// canMerge reports whether the segments adjoin, share a level below the top, and fit in one file.
func canMerge(run []*catalog.Manifest, skip map[catalog.ID]bool) bool {
	level := run[0].Segment.Level
	offset := spanOf(run[0].ID).Start
	var bytes int64
	for _, m := range run {
		span := spanOf(m.ID)
		follows := span.Start == offset && m.Segment.Level == level
		if !follows || skip[m.ID] {
			return false
		}
		offset = span.End
		bytes += m.Stored.Size
	}
	return level < topLevel && bytes <= largestMerge
}

func TestNextMergeGivesAdjoiningSegmentsOfOneLevel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		chain, skip := drawLongChain(t, 100, 1<<20, 3<<20, 7<<20, 17<<20)
		run := chain.NextMerge(skip)
		if run == nil {
			return
		}
		rightLength := len(run) > 2 && len(run) <= fullMerge
		if !rightLength || !canMerge(run, skip) {
			t.Fatalf("these segments must not be merged: %v", idsOf(run))
		}
	})
}

func TestNextMergeFindsTheFirstSixteenSmallSegments(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		chain, skip := drawLongChain(t, 100)
		var want []*catalog.Manifest
		for rest := chain.Segments; len(rest) >= fullMerge; rest = rest[1:] {
			if canMerge(rest[:fullMerge], skip) {
				want = rest[:fullMerge]
				break
			}
		}
		if got := chain.NextMerge(skip); !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", idsOf(got), idsOf(want))
		}
	})
}
