package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"time"

	"redoubt/internal/disk"
	"redoubt/internal/format/rdb"
	"redoubt/internal/format/segment"
	"redoubt/internal/redis/source"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/retention"
)

// replayPlan is the part of the journal that a restore adds to its snapshot.
type replayPlan struct {
	segment.Replay
	chain *history.Chain
}

// planReplay finds the base and the journal that come closest to the moment
// asked for. snapshot is the backup that would do without a journal.
func (r *restore) planReplay(ctx context.Context, snapshot catalog.ID) (base catalog.ID, _ error) {
	chains, err := r.chains(ctx, r.places...)
	if err != nil { // a daemon may have merged segments since they were listed
		_ = r.listAll(ctx)
		if chains, err = r.chains(ctx, r.places...); err != nil {
			r.warn("a part of the journal cannot be read, so later writes may be missing: %v", err)
		}
	}
	plan := &replayPlan{Replay: segment.Replay{StopOffset: math.MaxInt64, StopTime: math.MaxInt64}}
	if !r.At.IsZero() {
		plan.StopTime = r.At.Unix()
	}
	var from *catalog.Manifest
	if r.BeforeFlush {
		if from, err = r.planBeforeFlush(chains, plan); err != nil {
			return "", err
		}
	} else if m, err := r.manifest(ctx, snapshot); err == nil {
		// An older base serves if its journal goes on past this snapshot's data.
		reached := m.DataTime.Unix()
		for _, c := range chains {
			base := c.Base(func(b *catalog.Manifest) bool { return b.ID <= snapshot })
			if base == nil || c.Behind(m.Manifest) && !slices.Contains(c.Bases, m.Manifest) {
				continue
			}
			reach := max(base.DataTime.Unix(), min(c.Last().Unix(), plan.StopTime))
			if reach > reached || reach == reached && slices.Contains(c.Bases, m.Manifest) {
				from, plan.chain, reached = base, c, reach
			}
		}
		r.warnOfGaps(ctx, chains, plan.chain, snapshot, time.Unix(reached, 0).UTC())
	}
	if from == nil {
		return snapshot, nil
	}
	plan.Offset, r.replay = from.Position.Offset, plan
	if flushes := plan.chain.Flushes(); len(flushes) > 0 && flushes[len(flushes)-1].Time.Unix() <= plan.StopTime && !r.BeforeFlush {
		last := flushes[len(flushes)-1]
		r.result.Flush = &last
		r.warn("the journal passes through a %s at %s; `redoubt restore --before-flush` stops just before it", last.Command, last.Time.Format(time.RFC3339))
	}
	return from.ID, nil
}

func (r *restore) planBeforeFlush(chains []*history.Chain, plan *replayPlan) (*catalog.Manifest, error) {
	for _, c := range slices.Backward(chains) {
		for _, flush := range slices.Backward(c.Flushes()) {
			if flush.Time.Unix() > plan.StopTime {
				continue
			}
			// FLUSHALL saves an empty dump that records the position before itself.
			base := c.Base(func(b *catalog.Manifest) bool {
				return b.Position.Offset <= flush.Offset && (b.Source != string(source.File) || b.Keys == nil || *b.Keys > 0)
			})
			if base == nil {
				return nil, fmt.Errorf("the last %s was at %s, but no snapshot from before it joins the journal; --at takes an earlier one", flush.Command, flush.Time.Format(time.RFC3339))
			}
			plan.chain, plan.StopOffset, r.result.Flush = c, flush.Offset, &flush
			return base, nil
		}
	}
	return nil, errors.New("the journal holds no FLUSHALL or FLUSHDB; `redoubt list` shows what it reaches, and --at takes a time")
}

// warnOfGaps says when the data stops short of the moment asked for.
func (r *restore) warnOfGaps(ctx context.Context, chains []*history.Chain, used *history.Chain, snapshot catalog.ID, reached time.Time) {
	text := func(at time.Time) string { return at.UTC().Format(time.RFC3339) }
	if used != nil {
		if late, ok := used.LateAt(r.At); ok {
			r.warn("the journal was cut off or catching up from %s to %s, so writes made in that time may be missing", text(late.From), text(late.To))
		}
	}
	// The journal began anew after the moment asked for, and had stopped before it.
	var resumed time.Time
	for _, c := range chains {
		switch first := c.Segments[0].Segment.First; {
		case c == used || !c.Last().After(reached) || retention.InFuture(c.Last(), r.now()):
		case r.At.IsZero() || !first.After(r.At):
			r.short = fmt.Errorf("the journal has a gap: it holds writes up to %s that no snapshot joins, so the data stops at %s", text(c.Last()), text(reached))
			r.warn("%v", r.short)
		case used != nil && resumed.IsZero():
			resumed = c.Line.Time()
		}
	}
	ids := r.ids()
	for _, id := range slices.Backward(ids[:max(0, slices.Index(ids, snapshot))]) {
		if m, err := r.manifest(ctx, id); err == nil && !r.At.IsZero() && !m.GapSince.IsZero() && (resumed.IsZero() || !id.Time().After(resumed)) {
			if resumed = id.Time(); !m.GapSince.Before(r.At) {
				return
			}
			break
		}
	}
	if !resumed.IsZero() && reached.Unix() < r.At.Unix() {
		r.warn("the journal has a gap between %s and %s, and that time lies in it", text(reached), text(resumed))
	}
}

// replayInto appends the planned writes to w. Each segment is verified whole, in
// a file in dir, before any of it is used.
func (r *restore) replayInto(ctx context.Context, w io.Writer, dir string) error {
	plan := r.replay
	for plan.Offset < min(plan.chain.End, plan.StopOffset) && !plan.Done {
		segment, err := r.fetchSegment(ctx, dir)
		if err != nil { // a daemon may have merged it meanwhile
			_ = r.listAll(ctx)
			segment, err = r.fetchSegment(ctx, dir)
		}
		if err != nil {
			advice := fmt.Sprintf("`redoubt restore %s` takes the snapshot alone", r.result.ID)
			if plan.Changes > 0 {
				advice += fmt.Sprintf(", and --at %s what comes before the damage", plan.Last.Add(-time.Second).Format(time.RFC3339))
			}
			return fmt.Errorf("the journal cannot be replayed to the end; %s: %w", advice, err)
		}
		if segment == nil {
			return nil
		}
		before := plan.Offset
		if err := errors.Join(plan.Segment(segment, w), segment.Close()); err != nil {
			return err
		}
		if plan.Offset == before && !plan.Done {
			return fmt.Errorf("a segment of the journal does not hold offset %d, though its name says so", before)
		}
	}
	return nil
}

// fetchSegment takes any good segment that holds the next offset, the longest
// first. It is nil if the rest of the journal is too late to matter.
func (r *restore) fetchSegment(ctx context.Context, dir string) (io.ReadCloser, error) {
	next := catalog.Span{Line: r.replay.chain.Line, Start: r.replay.Offset, End: r.replay.Offset + 1}
	for _, u := range r.unsealed {
		if history.SpanOf(u.ID).Contains(next) {
			return u.reader(), nil
		}
	}
	ids := slices.DeleteFunc(idsIn(r.places, catalog.Listing.SegmentIDs), func(id catalog.ID) bool { return !history.SpanOf(id).Contains(next) })
	slices.SortFunc(ids, func(a, b catalog.ID) int { return cmp.Compare(history.SpanOf(b).End, history.SpanOf(a).End) })
	err := fmt.Errorf("no place has offset %d", next.Start)
	for _, id := range ids {
		if m, err := r.manifest(ctx, id); err == nil && m.Segment.First.Unix() > r.replay.StopTime {
			return nil, nil
		}
		var file *os.File
		if file, err = disk.Scratch(dir); err != nil {
			return nil, err
		}
		if _, err = r.unpack(ctx, id, 0, file, rdb.Options{}); err == nil {
			if _, err = file.Seek(0, io.SeekStart); err == nil {
				return file, nil
			}
		}
		err = errors.Join(err, file.Close())
	}
	return nil, err
}
