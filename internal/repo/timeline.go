package repo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/retention"
)

// This file reads from the places what the package history reasons about.

// Timeline gathers the listings and the pins. ReadManifests and Journal give the rest.
func (r *Repo) Timeline(ctx context.Context) *history.Timeline {
	t := &history.Timeline{
		Backups:     r.IDs(),
		Pins:        r.Pins(ctx),
		Manifests:   map[catalog.ID]*catalog.Manifest{},
		HasSegments: len(r.unsealed)+len(r.SegmentIDs()) > 0,
	}
	for _, p := range r.places {
		takesEveryBackup := slices.Contains(p.Policy.Takes(), retention.Hourly)
		if takesEveryBackup && !p.IsLocal {
			t.Targets = append(t.Targets, p.Listing().IDs())
		}
	}
	return t
}

// TimelineUpTo is a timeline that can tell whether one backup has shrunk, or follows a rollback.
func (r *Repo) TimelineUpTo(ctx context.Context, id catalog.ID) *history.Timeline {
	t := r.Timeline(ctx)
	r.ReadToJudge(ctx, t, id)
	return t
}

// ReadToJudge adds to a timeline all that it takes to judge one backup by those before it.
func (r *Repo) ReadToJudge(ctx context.Context, t *history.Timeline, id catalog.ID) {
	r.ReadManifests(ctx, t, t.LookBack(id))
	r.ReadBackToGood(ctx, t, id)
	if !t.HasSegments || t.Journal != nil {
		return
	}
	if t.Manifests[id] == nil {
		r.ReadManifests(ctx, t, []catalog.ID{id})
	}
	if m := t.Manifests[id]; m != nil && (t.StartsHistory(m) || t.MayShareName(m)) {
		t.Journal, _ = r.Journal(ctx) // A part that cannot be read only hides a finding.
	}
}

// ReadBackToGood adds the manifests that it takes to find the last good backup before id.
func (r *Repo) ReadBackToGood(ctx context.Context, t *history.Timeline, id catalog.ID) {
	for _, earlier := range history.Before(t.Backups, id) {
		if t.Manifests[earlier] == nil {
			r.ReadManifests(ctx, t, []catalog.ID{earlier})
		}
		if !history.InDoubt(t.Manifests[earlier]) {
			return
		}
	}
}

// ReadManifests adds manifests to a timeline. It returns why the others cannot be read.
func (r *Repo) ReadManifests(ctx context.Context, t *history.Timeline, ids []catalog.ID) map[catalog.ID]error {
	records := make([]Record, len(ids))
	errs := make([]error, len(ids))
	inParallel(len(ids), func(i int) { records[i], errs[i] = r.Manifest(ctx, ids[i]) })
	unreadable := map[catalog.ID]error{}
	for i, id := range ids {
		if errs[i] != nil {
			unreadable[id] = errs[i]
		} else {
			t.Manifests[id] = records[i].Manifest
		}
	}
	return unreadable
}

// Journal is the journal that the places hold between them. The error names a part
// that had to be left out.
func (r *Repo) Journal(ctx context.Context) (history.Journal, error) {
	return r.journalIn(ctx, r.places)
}

func (r *Repo) journalIn(ctx context.Context, places []*Place) (history.Journal, error) {
	ids := idsIn(places, catalog.Listing.SegmentIDs)
	if len(ids)+len(r.unsealed) == 0 {
		return nil, nil
	}
	segments, err := r.wholeManifests(ctx, ids, places)
	for _, u := range r.unsealed {
		segments = append(segments, u.manifest)
	}
	backups, backupErr := r.wholeManifests(ctx, idsIn(places, catalog.Listing.IDs), places)
	// A backup that is of no use is no base. One that could not be read may be.
	unusable := errors.Is(backupErr, catalog.ErrBadManifest) || errors.Is(backupErr, catalog.ErrNewerFormat)
	if backupErr != nil && !unusable {
		err = backupErr
	}
	return history.Link(segments, backups), err
}

// wholeManifests reads the manifests of the backups or segments that are whole in one
// of the places. The error is about one of the others.
func (r *Repo) wholeManifests(ctx context.Context, ids []catalog.ID, places []*Place) ([]*catalog.Manifest, error) {
	all := make([]*catalog.Manifest, len(ids))
	errs := make([]error, len(ids))
	inParallel(len(ids), func(i int) { all[i], errs[i] = r.wholeManifest(ctx, ids[i], places) })
	whole := slices.DeleteFunc(all, func(m *catalog.Manifest) bool { return m == nil })
	return whole, firstToReport(errs)
}

func (r *Repo) wholeManifest(ctx context.Context, id catalog.ID, places []*Place) (*catalog.Manifest, error) {
	m, err := r.Manifest(ctx, id)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", id, err)
	}
	for _, p := range places {
		if slices.ContainsFunc(p.Copies(id), func(c Copy) bool { return c.Matches(m) }) {
			return m.Manifest, nil
		}
	}
	return nil, fmt.Errorf("%s: %w, or its data is missing", id, catalog.ErrBadManifest)
}

// firstToReport prefers a failure to read over damage, since a retry may cure that.
func firstToReport(errs []error) (damage error) {
	for _, err := range errs {
		if err != nil && !errors.Is(err, catalog.ErrBadManifest) {
			return err
		}
		if damage == nil {
			damage = err
		}
	}
	return damage
}

// NewestData is the time of the newest whole snapshot's data, or zero.
func (r *Repo) NewestData(ctx context.Context) time.Time {
	now := r.options.Now()
	newest := r.newestWhole(ctx, r.places, func(made time.Time) bool { return !retention.InFuture(made, now) })
	if newest == nil {
		return time.Time{}
	}
	return newest.DataTime
}

// newestWhole is the newest backup that is whole in one of the places, and was made at a time
// that fits. It may be nil.
func (r *Repo) newestWhole(ctx context.Context, places []*Place, fits func(made time.Time) bool) *catalog.Manifest {
	for _, id := range idsIn(places, catalog.Listing.IDs) {
		if !fits(id.Time()) {
			continue
		}
		if m, err := r.wholeManifest(ctx, id, places); err == nil {
			return m
		}
	}
	return nil
}
