package restore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"redoubt/internal/disk"
	"redoubt/internal/format/segment"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/warning"
)

// journal is the writes along a route, still in the places.
type journal struct {
	from  Source
	route history.Route
}

// replay writes the route's commands to w. Each segment is verified whole, in a file in
// dir, before any of it is used.
func (j journal) replay(ctx context.Context, w io.Writer, dir string) (_ segment.Replay, warnings warning.List, _ error) {
	replay := segment.Replay{Offset: j.route.Base.Position.Offset, StopOffset: j.route.StopOffset, StopTime: j.route.StopTime}
	end := min(j.route.Chain.End, j.route.StopOffset)
	for replay.Offset < end && !replay.Done {
		start := replay.Offset
		next, fallbacks, err := j.open(ctx, start, dir)
		if err != nil {
			// A daemon may have merged the segment since it was listed.
			_ = j.from.Repo.List(ctx)
			next, fallbacks, err = j.open(ctx, start, dir)
		}
		warnings.Add(fallbacks)
		if err != nil {
			return replay, warnings, fmt.Errorf("the journal cannot be replayed to the end; %s: %w", j.advice(replay), err)
		}
		if next == nil {
			break
		}
		err = replay.Segment(next, w)
		if err := errors.Join(err, next.Close()); err != nil {
			return replay, warnings, err
		}
		if replay.Offset == start && !replay.Done {
			return replay, warnings, fmt.Errorf("a segment of the journal does not hold offset %d, though its name says so", start)
		}
	}
	return replay, warnings, nil
}

// advice says what can still be had when a replay has come this far and no further.
func (j journal) advice(replay segment.Replay) string {
	advice := fmt.Sprintf("`redoubt restore %s` takes the snapshot alone", j.route.Base.ID)
	if replay.Changes > 0 {
		lastWholeSecond := replay.Last.Add(-time.Second)
		advice += fmt.Sprintf(", and --at %s what comes before the damage", lastWholeSecond.Format(time.RFC3339))
	}
	return advice
}

// open takes any good segment that holds an offset, the longest first. It gives nil if the
// rest of the journal is later than the route's end.
func (j journal) open(ctx context.Context, offset int64, dir string) (io.ReadCloser, warning.List, error) {
	r := j.from.Repo
	next := catalog.Span{Line: j.route.Chain.Line, Start: offset, End: offset + 1}
	if unsealed := r.Unsealed(next); unsealed != nil {
		return io.NopCloser(unsealed), nil, nil
	}
	ids := slices.DeleteFunc(r.SegmentIDs(), func(id catalog.ID) bool { return !history.SpanOf(id).Contains(next) })
	slices.SortFunc(ids, func(a, b catalog.ID) int { return cmp.Compare(history.SpanOf(b).End, history.SpanOf(a).End) })

	lastErr := fmt.Errorf("no place has offset %d", offset)
	for _, id := range ids {
		m, err := r.Manifest(ctx, id)
		if err == nil && m.Segment.First.Unix() > j.route.StopTime {
			return nil, nil, nil
		}
		file, warnings, err := j.fetch(ctx, id, dir)
		if err == nil {
			return file, warnings, nil
		}
		lastErr = err
	}
	return nil, nil, lastErr
}

// fetch unpacks a segment into a file that has no name.
func (j journal) fetch(ctx context.Context, id catalog.ID, dir string) (*os.File, warning.List, error) {
	file, err := disk.Scratch(dir)
	if err != nil {
		return nil, nil, err
	}
	_, warnings, err := j.from.Repo.Unpack(ctx, id, file, repo.UnpackOptions{Keyring: j.from.Keyring})
	if err == nil {
		_, err = file.Seek(0, io.SeekStart)
	}
	if err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	return file, warnings, nil
}
