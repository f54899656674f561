package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"redoubt/internal/config"
	"redoubt/internal/human"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/watch/alert"
)

// shipper keeps one target's journal level with the local one. It holds its
// connection and its listing, so an idle journal costs no request.
type shipper struct {
	*keeper
	settings config.Place
	wake     chan struct{}
	target   atomic.Pointer[place]
	opened   time.Time
	// told is whether the target was last reported behind; nil before the first report.
	told *bool
}

func (s *shipper) has(id catalog.ID) bool {
	p := s.target.Load()
	if p == nil {
		return false
	}
	listing, _ := p.seen()
	return len(uncovered([]catalog.ID{id}, listing.SegmentIDs())) == 0
}

func (s *shipper) run(ctx context.Context) {
	defer s.disconnect()
	var retry <-chan time.Time
	for failures, last := 0, false; ; {
		err := s.pass(ctx)
		if ctx.Err() != nil {
			return
		}
		s.tell(ctx, err)
		wake := s.wake
		if retry = nil; err == nil {
			failures = 0
		} else {
			s.disconnect()
			wake, retry = nil, time.After(min(200*time.Millisecond<<min(failures, 10), max(s.cfg.ShipEvery, time.Second)))
			failures++
		}
		if last {
			return
		}
		select {
		case <-wake:
		case <-retry:
		case <-s.finishing:
			last = true
		}
	}
}

func (s *shipper) tell(ctx context.Context, err error) {
	if s.told != nil && *s.told == (err != nil) {
		return
	}
	if s.told != nil && err == nil {
		s.daemon.catchUpSoon() // the segments are of no use without the snapshots
	}
	problem := ""
	if s.told = new(err != nil); err != nil {
		problem = "the journal is not reaching this place: " + err.Error()
		s.log.Warn("the journal is behind", "place", s.settings.Name, "error", err)
	}
	s.notifier().Report(ctx, alert.Finding{Kind: alert.JournalBehind, Place: s.settings.Name, Problem: problem})
}

func (s *shipper) disconnect() {
	if p := s.target.Swap(nil); p != nil && p.store != nil {
		_ = p.store.Close() // all that was sent has been verified
	}
}

// pass sends segments until none is left: new writes first, then merged ones.
func (s *shipper) pass(ctx context.Context) error {
	for gone := map[catalog.ID]bool{}; ; {
		// Secrets are read anew now and then, and the listing may have gone stale.
		if s.target.Load() == nil || time.Since(s.opened) > 10*time.Minute {
			s.disconnect()
			s.target.Store(s.openPlaces(s.settings).local())
			s.opened = time.Now()
			if err := s.job().list(ctx, s.target.Load()); err != nil {
				return err
			}
		}
		p := s.target.Load()
		j := s.job(p)
		local, _ := s.local.seen()
		next := wanted(p, slices.DeleteFunc(local.SegmentIDs(), func(id catalog.ID) bool { return gone[id] }))
		if len(next) == 0 {
			if err := j.dropMerged(ctx, p); err != nil {
				s.log.Debug("merged segments stay for the next prune", "place", p.Name, "error", err)
			}
			return nil
		}
		if _, err := j.send(ctx, p, catalog.Journal, next[0], nil); errors.Is(err, errNoSource) && ctx.Err() == nil {
			gone[next[0]] = true // merged meanwhile, or damaged, which a scrub reports
		} else if err != nil {
			return err
		}
		if m, err := j.manifest(ctx, next[0]); err == nil && len(next) > 1 {
			if lag := s.now().Sub(m.Segment.Last); lag > max(6*s.cfg.ShipEvery, time.Minute) && !s.has(next[1]) {
				s.tell(ctx, fmt.Errorf("it is %s behind", human.Duration(lag)))
			}
		}
	}
}

// uncovered lists the segments that hold a part of the stream that those in have
// do not, in the order of the stream.
func uncovered(available, have []catalog.ID) []catalog.ID {
	var held []catalog.Span
	for _, id := range history.Outermost(have) {
		if span, n := history.SpanOf(id), len(held); n > 0 && held[n-1].Line == span.Line && held[n-1].End >= span.Start {
			held[n-1].End = span.End
		} else {
			held = append(held, span)
		}
	}
	return slices.DeleteFunc(history.Outermost(available), func(id catalog.ID) bool {
		return slices.ContainsFunc(held, func(s catalog.Span) bool { return s.Contains(history.SpanOf(id)) })
	})
}

// wholeSegments lists a place's segments whose data is there.
func (p *place) wholeSegments() (ids []catalog.ID) {
	listing, _ := p.seen()
	for _, e := range listing.Segments {
		if _, ok := e.Data(); ok {
			ids = append(ids, e.ID)
		}
	}
	return ids
}

// wanted lists the segments to send: what the place lacks, and then merged ones
// that would shorten its listing, if it can delete their parts.
func wanted(p *place, available []catalog.ID) []catalog.ID {
	have := p.wholeSegments()
	if lacks := uncovered(available, have); len(lacks) > 0 || !p.Prune {
		return lacks
	}
	return slices.DeleteFunc(history.Outermost(slices.Concat(available, have)), func(id catalog.ID) bool {
		_, found := slices.BinarySearchFunc(have, id, func(a, b catalog.ID) int { return cmp.Compare(b, a) })
		return found
	})
}

// dropMerged removes the segments that lie inside a larger one.
func (j *job) dropMerged(ctx context.Context, p *place) error {
	listing, _ := p.seen()
	outer := history.Outermost(p.wholeSegments())
	for _, e := range listing.Segments {
		if _, stays := slices.BinarySearch(outer, e.ID); stays || !p.Prune || len(uncovered([]catalog.ID{e.ID}, outer)) > 0 {
			continue
		}
		if err := (holding{p, e}).remove(ctx); err != nil {
			return err
		}
	}
	return nil
}
