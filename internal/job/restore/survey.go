// Package restore holds the four steps of a restore:
//
//   - Choose picks the backup and the journal, from a Survey of the places.
//   - Fetch downloads and verifies that backup.
//   - Transform replays the journal, converts an AOF and changes expiries.
//   - A Destination's Deliver writes the result.
//
// A dry run and a drill are the same steps with another Destination.
package restore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/warning"
)

// Request says which data is wanted. The zero Request is the latest data.
type Request struct {
	// File is a loose file, which leaves nothing else to choose.
	File string
	// ID is one snapshot, without the journal.
	ID          catalog.ID
	At          time.Time
	BeforeFlush bool
	// Shard is one shard of a cluster's set, from 1.
	Shard int
	// Guards is nil if the plan need not warn of a backup that was stale or had shrunk.
	Guards *Guards
}

// Guards says when a backup has shrunk.
type Guards struct {
	ShrinkLimit float64
	// Following says that there is a journal, or soon will be.
	Following bool
	// Unattended says that nobody will read a warning, and that no time or ID was chosen.
	Unattended bool
}

// Survey is all that Choose needs to know of the places.
type Survey struct {
	// Name is the data set's name, and Now the time of the survey.
	Name string
	Now  time.Time
	Past *history.Timeline
	// Unreachable names the places that could not be listed.
	Unreachable error
	// JournalErr names a part of the journal that had to be left out.
	JournalErr error
	// Unreadable says why a manifest is not in the timeline.
	Unreadable map[catalog.ID]error
}

// Look lists the places, and reads what a request needs. It fails if it finds no backup:
// with a repo.ErrNoBackups if it is certain that there is none.
func Look(ctx context.Context, r *repo.Repo, request Request, now func() time.Time) (Survey, warning.List, error) {
	if request.File != "" {
		return Survey{}, nil, nil
	}
	r.LookAt(request.At)
	s := Survey{Name: r.Name(), Unreachable: r.List(ctx)}
	if len(r.IDs()) == 0 {
		warnings, err := explainEmpty(ctx, r, s.Unreachable)
		return s, warnings, err
	}
	s.Now = now()
	// The backups are those of the first listing. If a place fails after that, its newest
	// backup must still be chosen, so that no older one passes for the latest.
	s.Past = r.Timeline(ctx)
	if request.ID == "" {
		s.readJournal(ctx, r)
	}
	s.Unreadable = r.ReadManifests(ctx, s.Past, s.manifestsFor(request))
	snapshot, _, err := s.pickSnapshot(request)
	if err == nil && request.Guards != nil {
		r.ReadBackToGood(ctx, s.Past, snapshot)
		if successor := s.Past.SuccessorOf(snapshot); successor != "" {
			r.ReadManifests(ctx, s.Past, s.Past.LookBack(successor))
		}
	}
	if request.BeforeFlush && request.At.IsZero() {
		return s, r.UnlistedJournal(), nil
	}
	return s, nil, nil
}

func explainEmpty(ctx context.Context, r *repo.Repo, unreachable error) (warning.List, error) {
	if unreachable != nil {
		return nil, fmt.Errorf("no backup of %q was found, but there may be one: %w", r.Name(), unreachable)
	}
	err := r.WhyEmpty(ctx)
	if errors.Is(err, repo.ErrNoBackups) {
		return r.NameHints(ctx), err
	}
	return nil, err
}

// readJournal tries twice, because a daemon may have merged segments since they were listed.
func (s *Survey) readJournal(ctx context.Context, r *repo.Repo) {
	s.Past.Journal, s.JournalErr = r.Journal(ctx)
	if s.JournalErr == nil {
		return
	}
	s.Unreachable = r.List(ctx)
	s.Past.Journal, s.JournalErr = r.Journal(ctx)
}

// manifestsFor lists the manifests that Choose will look at.
func (s Survey) manifestsFor(request Request) []catalog.ID {
	if len(s.Past.Journal) > 0 {
		return s.Past.Backups // Any may be the base, and all have been read for the journal.
	}
	snapshot, _, err := s.pickSnapshot(request)
	if err != nil {
		return nil
	}
	ids := []catalog.ID{snapshot}
	if request.Guards != nil {
		ids = slices.Concat(ids, s.Past.LookBack(snapshot))
	}
	if !request.At.IsZero() {
		ids = slices.Concat(ids, s.Past.After(snapshot))
	}
	return ids
}
