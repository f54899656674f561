package repo

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/transport"
)

// errStop ends a walk that has seen enough.
var errStop = errors.New("the walk was stopped")

// journalScan goes through a long journal, and keeps only the files of some periods.
type journalScan struct {
	place   *Place
	periods periods
	// keyPrefix is what precedes a segment's ID in the keys of its files.
	keyPrefix string
	files     *fileList
	leftOut   map[stretchKey]stretch
	filesRead int
}

// stretchKey names the unneeded part of a line that comes before one of the periods.
type stretchKey struct {
	line       catalog.ID
	nextPeriod int
}

// stretch is known by the segment that starts first and the segment that ends last.
type stretch struct{ first, last catalog.Span }

func (s stretch) span() catalog.Span {
	return catalog.Span{Line: s.first.Line, Start: s.first.Start, End: s.last.End}
}

func (s stretch) with(segment catalog.Span) stretch {
	if s.first.Line == "" || segment.Start < s.first.Start {
		s.first = segment
	}
	if segment.End > s.last.End {
		s.last = segment
	}
	return s
}

// fileRun is a row of unneeded files of one stretch.
type fileRun struct {
	stretch
	key     stretchKey
	files   int
	lastKey string
}

func (r *fileRun) add(object transport.Object, segment catalog.Span) {
	r.stretch = r.with(segment)
	r.files++
	r.lastKey = object.Key
}

func newJournalScan(p *Place, needed periods, files *fileList) *journalScan {
	keyPrefix := p.segmentCopy("").Key("")
	return &journalScan{place: p, periods: needed, keyPrefix: keyPrefix, files: files, leftOut: map[stretchKey]stretch{}}
}

func (p *Place) segmentCopy(id catalog.ID) Copy {
	return Copy{Place: p, Entry: catalog.Entry{Ref: catalog.Ref{Name: p.dataSet, Tier: catalog.Journal, ID: id}}}
}

// segmentOf returns false for a file that is no part of a segment.
func (s *journalScan) segmentOf(object transport.Object) (catalog.Span, bool) {
	name, inJournal := strings.CutPrefix(object.Key, s.keyPrefix)
	if !inJournal {
		return catalog.Span{}, false
	}
	id, _, _ := strings.Cut(name, ".")
	return catalog.ID(id).Span()
}

// stretchOf returns false for a file that is needed.
func (s *journalScan) stretchOf(object transport.Object, segment catalog.Span) (_ stretchKey, unneeded bool) {
	next, unneeded := s.periods.nextAfter(object.ModTime)
	return stretchKey{segment.Line, next}, unneeded
}

func (s *journalScan) run(ctx context.Context) error {
	after := ""
	for {
		var run fileRun
		err := s.place.walk(ctx, s.place.journalDir(), after, func(object transport.Object) error {
			if err := s.take(object, &run); err != nil {
				return err
			}
			// Only a bucket can start a listing in the middle.
			if !s.place.IsS3 || run.files < s.place.limits.run {
				return nil
			}
			reached := s.skipAhead(ctx, run)
			if reached.lastKey == run.lastKey {
				run = fileRun{}
				return nil
			}
			after = reached.lastKey
			return errStop
		})
		if !errors.Is(err, errStop) {
			return err
		}
	}
}

// take keeps a file or leaves it out, and extends or ends the run.
func (s *journalScan) take(object transport.Object, run *fileRun) error {
	s.filesRead++
	segment, ours := s.segmentOf(object)
	if !ours {
		return nil
	}
	key, unneeded := s.stretchOf(object, segment)
	if !unneeded {
		*run = fileRun{}
		return s.files.add(object)
	}
	if run.key != key {
		*run = fileRun{key: key}
	}
	run.add(object, segment)
	s.leftOut[key] = s.leftOut[key].with(segment)
	return nil
}

// skipAhead looks further along a stretch, in steps that first double and then halve. It
// returns the last run that it found. Writes are in order, so all before that run is unneeded too.
func (s *journalScan) skipAhead(ctx context.Context, from fileRun) fileRun {
	shortest := from.last.End - from.first.Start
	overshot := false
	for step := shortest; step >= shortest; {
		next, found := s.runAt(ctx, from, from.last.End+step)
		if found {
			from = next
			s.leftOut[from.key] = s.leftOut[from.key].with(from.last)
		}
		overshot = overshot || !found
		if overshot {
			step /= 2
		} else {
			step *= 2
		}
	}
	return from
}

// runAt reports whether a whole further run of the same stretch starts at an offset. A
// store that cannot start there, or has no order, gives none.
func (s *journalScan) runAt(ctx context.Context, before fileRun, offset int64) (_ fileRun, found bool) {
	after := fmt.Sprintf("%s%s-%016x", s.keyPrefix, before.key.line, offset)
	if after <= before.lastKey {
		return fileRun{}, false
	}
	run := fileRun{key: before.key, lastKey: after}
	// After a failure, the scan goes on without the skip, and meets that failure itself.
	_ = s.place.walk(ctx, s.place.journalDir(), after, func(object transport.Object) error {
		segment, ours := s.segmentOf(object)
		key, unneeded := s.stretchOf(object, segment)
		continuesRun := ours && unneeded && key == run.key && object.Key >= run.lastKey
		if !continuesRun || run.files == s.place.limits.run {
			return errStop
		}
		run.add(object, segment)
		return nil
	})
	return run, run.files == s.place.limits.run
}

// confirm reads the manifests at the ends of each stretch. A wrong clock in the place
// must not hide a write that is needed.
func (s *journalScan) confirm(ctx context.Context) error {
	keys := slices.Collect(maps.Keys(s.leftOut))
	errs := make([]error, len(keys))
	inParallel(len(keys), func(i int) { errs[i] = s.confirmStretch(ctx, keys[i]) })
	return firstToReport(errs)
}

func (s *journalScan) confirmStretch(ctx context.Context, key stretchKey) error {
	ends := []catalog.Span{s.leftOut[key].last}
	if key.nextPeriod > 0 {
		ends = append(ends, s.leftOut[key].first)
	}
	for _, segment := range ends {
		m, err := s.place.segmentCopy(segment.ID()).Manifest(ctx)
		if isOutOfReach(err) {
			continue // Nothing but the file's time is known.
		}
		if err != nil {
			return err
		}
		beforeNext := m.Segment.Last.Before(s.periods[key.nextPeriod].from)
		afterPrevious := key.nextPeriod == 0 || m.Segment.First.After(s.periods[key.nextPeriod-1].to)
		if !beforeNext || !afterPrevious {
			return errMisleadingTimes
		}
	}
	return nil
}

// keptFiles drops what was kept of the segments that were left out. The times of one
// segment's files may lie on both sides of a period's edge.
func (s *journalScan) keptFiles() []transport.Object {
	return slices.DeleteFunc(s.files.objects, func(object transport.Object) bool {
		segment, isSegment := s.segmentOf(object)
		for next := range s.periods {
			if isSegment && s.leftOut[stretchKey{segment.Line, next}].span().Contains(segment) {
				return true
			}
		}
		return false
	})
}

func (s *journalScan) leftOutIDs() (ids []catalog.ID) {
	for _, stretch := range s.leftOut {
		ids = append(ids, stretch.span().ID())
	}
	return history.Outermost(ids)
}
