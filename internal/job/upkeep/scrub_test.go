package upkeep

import (
	"context"
	"crypto/sha1"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"testing"

	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/rig"
	"redoubt/retention"
	"redoubt/transport"
)

const copySize = 100

func idAt(hour int) catalog.ID { return catalog.ID(fmt.Sprintf("20310303T%02d0000Z-3f9a", hour)) }

func nameAt(hour int) string { return string(idAt(hour)) + "/hourly" }

// damagedStore has a damaged backup for each hour, so the findings show what a scrub read.
func damagedStore(t *testing.T, hours ...int) *repo.Repo {
	t.Helper()
	dir := t.TempDir()
	sum := catalog.SumOf(transport.Digest{Size: copySize, SHA1: sha1.Sum([]byte("other bytes"))})
	for _, hour := range hours {
		m := repo.Packer{Name: "redis"}.NewManifest(idAt(hour), catalog.KindRDB)
		m.Plain = sum
		m.Stored = sum
		raw, err := catalog.Encode(m)
		rig.Must(t, err)
		ref := catalog.Ref{Name: m.Name, Tier: retention.Hourly, ID: m.ID}
		rig.WriteFile(t, filepath.Join(dir, ref.Key(".json")), raw)
		rig.WriteFile(t, filepath.Join(dir, ref.Key(".rdb")), make([]byte, copySize))
	}
	link := func() (transport.Options, error) { return transport.Options{URL: "file://" + dir}, nil }
	options := repo.Options{Name: "redis", Log: slog.New(slog.DiscardHandler)}
	r := repo.Open(options, repo.Settings{Name: "local", IsLocal: true, Link: link})
	t.Cleanup(r.Close)
	rig.Must(t, r.List(t.Context()))
	return r
}

// expectScrub runs one scrub, which must read the backups of those hours in that order.
func expectScrub(t *testing.T, r *repo.Repo, budget int64, last workdir.ScrubState, hours ...int) workdir.ScrubState {
	t.Helper()
	noWait := func(context.Context) (func(), error) { return func() {}, nil }
	result, next := Scrub(t.Context(), r, r.Local(), ScrubOptions{Budget: budget, Last: last, AwaitTurn: noWait})
	var read []int
	for _, f := range result.Findings {
		read = append(read, f.ID.Time().Hour())
	}
	if !slices.Equal(read, hours) {
		t.Errorf("after %+v, it read the hours %v, want %v", last, read, hours)
	}
	return next
}

func TestScrubsGoFromNewToOldAndWrapAround(t *testing.T) {
	r := damagedStore(t, 1, 2, 3)
	var state workdir.ScrubState
	for _, hours := range [][]int{{3, 2}, {1, 3}, {2, 1}, {3, 2}} {
		state = expectScrub(t, r, 2*copySize, state, hours...)
	}
}

func TestScrubGoesOnAfterItsCursorWasPruned(t *testing.T) {
	r := damagedStore(t, 2, 4, 6)
	expectScrub(t, r, copySize, workdir.ScrubState{Cursor: nameAt(5)}, 4)
	expectScrub(t, r, copySize, workdir.ScrubState{Cursor: nameAt(1)}, 6)
}

func TestLaterScrubsMakeUpForACopyBeyondTheBudget(t *testing.T) {
	r := damagedStore(t, 1, 2)
	var state workdir.ScrubState
	for _, hours := range [][]int{{2}, nil, {1}, nil} {
		state = expectScrub(t, r, copySize/2, state, hours...)
	}
}

func TestDamagedCopiesAreCheckedBesideTheBudget(t *testing.T) {
	r := damagedStore(t, 1, 2, 3)
	next := expectScrub(t, r, copySize, workdir.ScrubState{Damaged: []string{nameAt(1)}}, 3, 1)
	if next.Cursor != nameAt(3) || next.Debt != 0 {
		t.Errorf("the next scrub starts from %+v", next)
	}
}
