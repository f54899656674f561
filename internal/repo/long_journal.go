package repo

import (
	"context"
	"errors"
	"io/fs"
	"path"
	"slices"
	"time"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/warning"
	"redoubt/retention"
	"redoubt/transport"
)

// A place that is never pruned, or the deleted versions in a bucket, can hold millions of
// segments. This file says which of them a job needs, so that its memory does not grow with
// their number. The files' times choose, and the segments' manifests confirm the choice.

const (
	// clockMargin is how far a place's clock may be behind ours without slowing a listing.
	clockMargin = time.Hour
	// uploadMargin is the same for the time that a segment takes to reach the place.
	uploadMargin = 24 * time.Hour
)

var errMisleadingTimes = errors.New("the files' times are not those of their writes")

// period is a time whose writes are needed. It has no end if to is zero.
type period struct{ from, to time.Time }

// periods are in order, and the last has no end.
type periods []period

// nextAfter returns the first period that starts after a file's time. It returns false
// if the file may hold writes of a period.
func (ps periods) nextAfter(stored time.Time) (next int, unneeded bool) {
	for i, p := range ps {
		if stored.Before(p.from.Add(-clockMargin)) {
			return i, true
		}
		if p.to.IsZero() || stored.Before(p.to.Add(uploadMargin)) {
			break
		}
	}
	return 0, false
}

// LookAt makes later listings of a long journal also hold the writes that lead up to a moment.
func (r *Repo) LookAt(moment time.Time) {
	for _, p := range r.places {
		p.mu.Lock()
		p.moment = moment
		p.mu.Unlock()
	}
}

// UnlistedJournal names the places whose older journal this job does not see.
func (r *Repo) UnlistedJournal() (warnings warning.List) {
	for _, p := range r.places {
		if len(p.snapshot().unlisted) > 0 {
			warnings.Addf("%s also holds journal from before keep-journal, which was not read; `redoubt restore --at` reaches it", p.Name)
		}
	}
	return warnings
}

// readNeeded lists all backups, and the parts of the journal that the job needs.
func (p *Place) readNeeded(ctx context.Context) (contents, error) {
	files := &fileList{limit: p.limits.held}
	for _, tier := range retention.Tiers() {
		if err := p.walk(ctx, path.Join(p.dataSet, string(tier)), "", files.add); err != nil {
			return contents{}, err
		}
	}
	backups := p.copiesOf(catalog.Read(p.dataSet, files.objects).Entries)
	scan := newJournalScan(p, p.neededPeriods(ctx, backups), files)
	if err := scan.run(ctx); err != nil {
		return contents{}, err
	}
	if err := scan.confirm(ctx); err != nil {
		return contents{}, err
	}
	found := p.contentsOf(scan.keptFiles())
	found.unlisted = scan.leftOutIDs()
	found.filesRead = scan.filesRead
	found.long = true
	return found, nil
}

// neededPeriods counts keep-journal back from the newest backup, because a restore may come
// long after the last write.
func (p *Place) neededPeriods(ctx context.Context, newestFirst []Copy) periods {
	end := p.now()
	if len(newestFirst) > 0 && newestFirst[0].ID.Time().Before(end) {
		end = newestFirst[0].ID.Time()
	}
	recent := period{from: baseTime(ctx, newestFirst, end.Add(-p.KeepJournal))}
	p.mu.Lock()
	moment := p.moment
	p.mu.Unlock()
	if moment.IsZero() || !moment.Before(end) {
		return periods{recent}
	}
	earlier := period{from: baseTime(ctx, newestFirst, moment.Add(-p.KeepJournal)), to: moment}
	return periods{earlier, recent}
}

// baseTime is from when the journal is needed, to reach any moment after cutoff. That is the
// time of the data in the last snapshot up to cutoff. It is zero if no snapshot tells.
func baseTime(ctx context.Context, newestFirst []Copy, cutoff time.Time) time.Time {
	upToCutoff := slices.DeleteFunc(slices.Clone(newestFirst), func(c Copy) bool { return c.ID.Time().After(cutoff) })
	later := slices.Clone(newestFirst[:len(newestFirst)-len(upToCutoff)])
	slices.Reverse(later)
	// If all snapshots are later, the oldest serves: no write before it can be replayed.
	for _, c := range slices.Concat(upToCutoff, later) {
		m, err := c.Manifest(ctx)
		if err != nil && !isOutOfReach(err) {
			break // Every other manifest would cost the same retries.
		}
		if err != nil || m.Position == nil || m.Kind != catalog.KindRDB {
			continue
		}
		return slices.MinFunc([]time.Time{cutoff, c.ID.Time(), m.DataTime}, time.Time.Compare)
	}
	return time.Time{}
}

// isOutOfReach reports whether a manifest cannot be used, through no passing fault of its place.
func isOutOfReach(err error) bool {
	kinds := []error{fs.ErrNotExist, fs.ErrPermission, transport.ErrArchived, catalog.ErrBadManifest, catalog.ErrNewerFormat}
	return slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) })
}

// FoldSegments replaces the listed segments by the unbroken stretches that they make. Only
// WholeSegments shows them from then on. It suits a job that only adds to the journal.
func (p *Place) FoldSegments() {
	var stretches []catalog.Span
	for _, id := range history.Outermost(p.WholeSegments()) {
		span := history.SpanOf(id)
		last := len(stretches) - 1
		if last >= 0 && stretches[last].Line == span.Line && span.Start <= stretches[last].End {
			stretches[last].End = span.End
			continue
		}
		stretches = append(stretches, span)
	}
	ids := make([]catalog.ID, len(stretches))
	for i, span := range stretches {
		ids[i] = span.ID()
	}
	p.AssumeSegments(ids)
}

// AssumeSegments stands in for a listing, with what WholeSegments gave on an earlier connection.
func (p *Place) AssumeSegments(stretches []catalog.ID) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.contents = contents{unlisted: stretches}
}
