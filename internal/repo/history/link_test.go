package history_test

import (
	"fmt"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"redoubt/internal/repo/history"
)

func TestLinkIgnoresOrderAndCopies(t *testing.T) {
	checkPasts(t, anything, func(t *rapid.T, p *past, timeline *history.Timeline) {
		copies := drawSubset(t, p.segments(), "copied")
		segments := rapid.Permutation(slices.Concat(p.segments(), copies)).Draw(t, "segments")
		backups := rapid.Permutation(p.backups()).Draw(t, "backups")
		if !reflect.DeepEqual(history.Link(segments, backups), timeline.Journal) {
			t.Fatal("the same manifests in another order give another journal")
		}
	})
}

// Whichever merges are stored, each chain is one whole stretch, with its true times and bases.
func TestChainsAreTheLongestStretches(t *testing.T) {
	checkPasts(t, anything, func(t *rapid.T, p *past, _ *history.Timeline) {
		segments := slices.Concat(p.parts, drawSubset(t, p.merged, "stored"))
		var got, want []string
		for _, c := range history.Link(segments, slices.Concat(p.backups(), p.strays)) {
			got = append(got, fmt.Sprintln(c.Span, c.First(), c.Last(), idsOf(c.Bases)))
		}
		for _, s := range p.stretches() {
			want = append(want, fmt.Sprintln(s.span(), s[0].at, s.last().at, idsOf(p.basesOf(s.span()))))
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got the chains\n%v\nwant\n%v", got, want)
		}
	})
}

func TestChainsHaveNoHoleAndNoSpareSegment(t *testing.T) {
	checkPasts(t, anything, func(t *rapid.T, _ *past, timeline *history.Timeline) {
		for _, c := range timeline.Journal {
			start, end := c.Start-1, c.Start
			for _, m := range c.Segments {
				span := spanOf(m.ID)
				adjoins := span.Line == c.Line && span.Start <= end
				advances := span.Start > start && span.End > end
				if !adjoins || !advances {
					t.Fatalf("%s does not continue the chain %v", m.ID, idsOf(c.Segments))
				}
				start, end = span.Start, span.End
			}
			if end != c.End {
				t.Fatalf("the segments end at %d, and their chain at %d", end, c.End)
			}
		}
	})
}
