package follow

import (
	"slices"
	"testing"

	"redoubt/internal/repo/catalog"
)

const line = "20310303T090000Z-3f9a"

func segmentID(start, end int64) catalog.ID {
	return catalog.Span{Line: line, Start: start, End: end}.ID()
}

func TestToSend(t *testing.T) {
	type ids = []catalog.ID
	first := segmentID(0, 10)
	second := segmentID(10, 20)
	merged := segmentID(0, 20)
	third := segmentID(20, 30)
	for name, c := range map[string]struct {
		available, have ids
		canDelete       bool
		want            ids
	}{
		"oldest first":                      {available: ids{third, second, first}, want: ids{first, second, third}},
		"a hole":                            {available: ids{third, second, first}, have: ids{third, first}, want: ids{second}},
		"a merge in place of its parts":     {available: ids{second, merged, first}, want: ids{merged}},
		"a merge that is partly there":      {available: ids{merged}, have: ids{first}, want: ids{merged}},
		"new writes before a merge":         {available: ids{third, merged}, have: ids{second, first}, canDelete: true, want: ids{third}},
		"a merge once all writes are there": {available: ids{merged}, have: ids{second, first}, canDelete: true, want: ids{merged}},
		"no merge if its parts must stay":   {available: ids{merged}, have: ids{second, first}},
		"no parts of a merge that is there": {available: ids{second, first}, have: ids{merged}, canDelete: true},
	} {
		if got := toSend(c.available, c.have, c.canDelete); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
