package history

import (
	"slices"
	"testing"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
)

const line = catalog.ID("20261221T090000Z-3f9a")

func TestOldPrimarysLastWritesAreNoBase(t *testing.T) {
	m := &catalog.Manifest{ID: catalog.Span{Line: line, Start: 100, End: 300}.ID(), Segment: &segment.Summary{
		Histories: []segment.History{{ID: "old", Start: 100, End: 200}, {ID: "new", Start: 200, End: 300}},
	}}
	var backups []*catalog.Manifest
	for _, p := range []catalog.Position{{ID: "old", Offset: 99}, {ID: "old", Offset: 200}, {ID: "old", Offset: 250}, {ID: "new", Offset: 250}, {ID: "new", Offset: 301}} {
		backups = append(backups, &catalog.Manifest{Kind: catalog.KindRDB, Position: &p})
	}
	if bases := Link([]*catalog.Manifest{m}, backups)[0].Bases; !slices.Equal(bases, []*catalog.Manifest{backups[1], backups[3]}) {
		t.Errorf("got %d bases", len(bases))
	}
}
