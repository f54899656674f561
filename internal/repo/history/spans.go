package history

import (
	"cmp"
	"slices"

	"redoubt/internal/repo/catalog"
)

// The functions here need only the segments' names.

// SpanOf is the part of the stream that a segment holds.
func SpanOf(id catalog.ID) catalog.Span {
	span, _ := id.Span()
	return span
}

// Outermost leaves out the segments that lie inside others, as after a merge,
// and sorts the rest in the order of the stream.
func Outermost(ids []catalog.ID) []catalog.ID {
	spans := make([]catalog.Span, len(ids))
	for i, id := range ids {
		spans[i] = SpanOf(id)
	}
	slices.SortFunc(spans, func(a, b catalog.Span) int {
		return cmp.Or(cmp.Compare(a.Line, b.Line), cmp.Compare(a.Start, b.Start), cmp.Compare(b.End, a.End))
	})
	var outer []catalog.ID
	var last catalog.Span
	for _, span := range spans {
		if !last.Contains(span) {
			outer = append(outer, span.ID())
			last = span
		}
	}
	return outer
}

// continues reports whether next starts inside span or right at its end.
func continues(span, next catalog.Span) bool {
	return span.Line == next.Line && next.Start <= span.End
}

// unbroken joins segments into the longest spans that have no hole.
func unbroken(ids []catalog.ID) []catalog.Span {
	var spans []catalog.Span
	for _, id := range Outermost(ids) {
		span := SpanOf(id)
		last := len(spans) - 1
		if last >= 0 && continues(spans[last], span) {
			spans[last].End = span.End
		} else {
			spans = append(spans, span)
		}
	}
	return spans
}

// Uncovered lists the available segments that hold a part of the stream that those
// in have do not, in the order of the stream.
func Uncovered(available, have []catalog.ID) []catalog.ID {
	held := unbroken(have)
	return slices.DeleteFunc(Outermost(available), func(id catalog.ID) bool {
		span := SpanOf(id)
		return slices.ContainsFunc(held, func(h catalog.Span) bool { return h.Contains(span) })
	})
}

// Covered reports whether the segments in have hold all that one segment holds.
func Covered(id catalog.ID, have []catalog.ID) bool {
	return len(Uncovered([]catalog.ID{id}, have)) == 0
}

// Merged reports whether a segment is not among outer, though those hold all its writes.
func Merged(id catalog.ID, outer []catalog.ID) bool {
	return !slices.Contains(outer, id) && Covered(id, outer)
}

// Overlaps reports whether a segment holds any part of the spans.
func Overlaps(spans []catalog.Span, id catalog.ID) bool {
	own := SpanOf(id)
	return slices.ContainsFunc(spans, func(s catalog.Span) bool {
		return s.Line == own.Line && max(s.Start, own.Start) < min(s.End, own.End)
	})
}

// Holes names the missing parts of a line that come right before a needed segment.
func Holes(segments []catalog.ID, needed []catalog.Span) []catalog.ID {
	var holes []catalog.ID
	outer := Outermost(segments)
	for i := 1; i < len(outer); i++ {
		before := SpanOf(outer[i-1])
		after := SpanOf(outer[i])
		isHole := before.Line == after.Line && before.End < after.Start
		if isHole && Overlaps(needed, outer[i]) {
			holes = append(holes, catalog.Span{Line: before.Line, Start: before.End, End: after.Start}.ID())
		}
	}
	return holes
}
