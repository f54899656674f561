package follow

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/watch/alert"
)

// reconnectEvery is how often secrets are read anew, and a listing that may have gone stale
// is renewed.
const reconnectEvery = 10 * time.Minute

// A place that is never pruned can take minutes to list, and no write is shipped meanwhile.
// So from manySegments on, its listing serves for longListingLasts.
const (
	manySegments     = 1000
	longListingLasts = 6 * time.Hour
)

// shipper keeps one target's journal level with the local one. It holds its connection and
// its listing, so an idle journal costs no request.
type shipper struct {
	settings       repo.Settings
	repoOptions    repo.Options
	local          *repo.Repo
	shipEvery      time.Duration
	log            *slog.Logger
	alert          func(context.Context, alert.Finding)
	requestCatchUp func()
	woken          chan struct{}

	// target has the one place. It is nil while there is no connection.
	target    atomic.Pointer[repo.Repo]
	connected time.Time
	// listAfter is when the next connection must list the place anew.
	listAfter time.Time
	reported  alertState
	// sentUntil is the time of the last write that was sent.
	sentUntil time.Time
	progress  atomic.Pointer[progress]
}

func (s *shipper) has(id catalog.ID) bool {
	target := s.target.Load()
	return target != nil && history.Covered(id, target.Only().WholeSegments())
}

// run ships until ctx ends, or until one pass after finishing is closed.
func (s *shipper) run(ctx context.Context, finishing <-chan struct{}) {
	defer s.disconnect()
	failures := 0
	lastPass := false
	for {
		err := s.pass(ctx)
		if ctx.Err() != nil {
			return
		}
		s.report(ctx, err)
		if lastPass {
			return
		}
		// After a failure, new segments do not cut the pause short.
		var woken <-chan struct{}
		var retry <-chan time.Time
		if err == nil {
			failures = 0
			woken = s.woken
		} else {
			s.disconnect()
			retry = time.After(s.backoff(failures))
			failures++
		}
		select {
		case <-woken:
		case <-retry:
		case <-finishing:
			lastPass = true
		}
	}
}

func (s *shipper) backoff(failures int) time.Duration {
	doubled := 200 * time.Millisecond << min(failures, 10)
	return min(doubled, max(s.shipEvery, time.Second))
}

// report raises or ends the target's alert, if there is news.
func (s *shipper) report(ctx context.Context, err error) {
	was := s.reported
	s.reported = stateFor(err != nil)
	if s.reported == was {
		return
	}
	finding := alert.Finding{Kind: alert.JournalBehind, Place: s.settings.Name}
	if err != nil {
		finding.Problem = "the journal is not reaching this place: " + err.Error()
		s.log.Warn("the journal is behind", "place", s.settings.Name, "error", err)
	} else if was == reportedBehind {
		s.requestCatchUp() // The segments are of no use without the snapshots.
	}
	s.alert(ctx, finding)
}

func (s *shipper) connect(ctx context.Context) (*repo.Place, error) {
	target := s.target.Load()
	if target != nil && time.Since(s.connected) <= reconnectEvery {
		return target.Only(), nil
	}
	s.disconnect()
	target = repo.Open(s.repoOptions, s.settings)
	s.target.Store(target)
	s.connected = time.Now()
	place := target.Only()
	return place, s.list(ctx, place)
}

func (s *shipper) list(ctx context.Context, place *repo.Place) error {
	if place.Err() == nil && s.repoOptions.Now().Before(s.listAfter) {
		place.AssumeSegments(s.progress.Load().segments)
		return nil
	}
	if err := place.List(ctx); err != nil {
		return err
	}
	if !place.Prune && len(place.Listing().Segments) >= manySegments {
		s.listAfter = s.repoOptions.Now().Add(longListingLasts)
	}
	return nil
}

func (s *shipper) disconnect() {
	if target := s.target.Swap(nil); target != nil {
		target.Close()
	}
}

// pass sends segments until none is left: new writes first, then merged segments.
func (s *shipper) pass(ctx context.Context) error {
	gone := map[catalog.ID]bool{}
	for {
		place, err := s.connect(ctx)
		if err != nil {
			return err
		}
		if !place.Prune {
			place.FoldSegments() // Nothing is removed here, so only what is covered matters.
		}
		s.progress.Store(&progress{segments: place.WholeSegments(), since: s.sentUntil})
		available := slices.DeleteFunc(s.local.SegmentIDs(), func(id catalog.ID) bool { return gone[id] })
		queue := toSend(available, place.WholeSegments(), place.Prune)
		if len(queue) == 0 {
			if err := removeMerged(ctx, place); err != nil {
				s.log.Debug("merged segments stay for the next prune", "place", place.Name, "error", err)
			}
			return nil
		}
		both := s.local.View(s.local.Local(), place)
		err = both.Send(ctx, place, catalog.Journal, queue[0])
		switch {
		case err == nil:
			s.noteSent(ctx, both, queue[0])
		case errors.Is(err, repo.ErrNoSource) && ctx.Err() == nil:
			gone[queue[0]] = true // It was merged meanwhile, or is damaged, which a scrub reports.
		default:
			return err
		}
		s.checkLag(ctx, both, queue)
	}
}

func (s *shipper) noteSent(ctx context.Context, r *repo.Repo, id catalog.ID) {
	sent, err := r.Manifest(ctx, id)
	if err == nil && sent.Segment.Last.After(s.sentUntil) {
		s.sentUntil = sent.Segment.Last
	}
}

// checkLag reports a target that takes its segments, but too slowly. The first segment of
// the queue has just been sent.
func (s *shipper) checkLag(ctx context.Context, r *repo.Repo, queue []catalog.ID) {
	if len(queue) < 2 || s.has(queue[1]) {
		return
	}
	sent, err := r.Manifest(ctx, queue[0])
	if err != nil {
		return
	}
	if lag := s.repoOptions.Now().Sub(sent.Segment.Last); lag > max(6*s.shipEvery, time.Minute) {
		s.report(ctx, fmt.Errorf("it is %s behind", human.Duration(lag)))
	}
}

// toSend lists the writes that a target lacks. When it lacks none, it lists the merged
// segments that would shorten its listing, if it can delete their parts.
func toSend(available, have []catalog.ID, canDelete bool) []catalog.ID {
	lacking := history.Uncovered(available, have)
	if len(lacking) > 0 || !canDelete {
		return lacking
	}
	outer := history.Outermost(slices.Concat(available, have))
	return slices.DeleteFunc(outer, func(id catalog.ID) bool { return slices.Contains(have, id) })
}
