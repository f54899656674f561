package follow

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/human"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/repo/workdir"
)

// Limits keep the local journal small, and short enough to replay.
type Limits struct {
	// Size is the most that the journal takes in the local store.
	Size int64
	// A new base is due when the journal has grown by RewritePercentage of the last, and by
	// RewriteMinSize. A percentage of 0 never asks for one.
	RewritePercentage int
	RewriteMinSize    int64
	// ShrinkLimit tells a collapse in keys, whose journal is never dropped.
	ShrinkLimit float64
}

// soft is the size from which old segments are dropped.
func (l Limits) soft() int64 { return l.Size / 4 * 3 }

// whyNewBase says why the journal needs a new snapshot, or is empty.
func (l Limits) whyNewBase(journal history.Journal, newestData time.Time, used int64) string {
	if len(journal) == 0 {
		return ""
	}
	chain := journal[len(journal)-1]
	if newestData.After(chain.Last()) {
		return "" // A backup is ahead of the segments.
	}
	base := chain.LatestBase()
	if base == nil {
		return "the journal has no snapshot to be replayed on"
	}
	growth := chain.Growth(base.Position.Offset)
	allowed := max(l.RewriteMinSize, base.Plain.Size*int64(l.RewritePercentage)/100, 1)
	switch {
	case used > l.soft() && growth > 0:
		return "the journal is near its limit"
	case l.RewritePercentage > 0 && growth >= allowed:
		return "the journal has outgrown its snapshot"
	default:
		return ""
	}
}

// limiter keeps the journal within its limits. What precedes the newest base can go, since
// that only shortens the window. Beyond that a new base is needed, and the follower pauses
// until it is there.
type limiter struct {
	limits          Limits
	store           *store
	targets         *targets
	work            *workdir.Dir
	log             *slog.Logger
	requestSnapshot func(why string)
	lastRequest     time.Time

	mu sync.Mutex
	// full is why the journal may not grow.
	full error
}

func newLimiter(store *store, targets *targets, o Options, requestSnapshot func(why string)) *limiter {
	return &limiter{limits: o.Limits, store: store, targets: targets, work: o.Work, log: o.Log, requestSnapshot: requestSnapshot}
}

// room fails while the journal may not grow.
func (l *limiter) room() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.full
}

func (l *limiter) setFull(why error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.full = why
}

// enforce drops what must go and asks for a new base if one is due. It returns the journal as it found it.
func (l *limiter) enforce(ctx context.Context, view *repo.Repo) history.Journal {
	// The segments are listed first. One that is sealed after the journal was read would seem
	// to be needed by nothing, and dropping it would leave a hole.
	segments := l.store.place.Segments()
	journal, _ := view.Journal(ctx) // A scrub reports what cannot be read.
	used := l.bytesUsed(segments)
	if l.isTight(used) {
		// Counting what may not go would ask for one snapshot after another.
		protected := l.protected(ctx, view, journal)
		segments = slices.DeleteFunc(segments, func(c repo.Copy) bool { return history.Overlaps(protected, c.ID) })
		used = l.bytesUsed(segments)
	}
	newestData := view.NewestData(ctx)
	used = l.dropOldest(ctx, segments, journal.SinceNewestBase(newestData), used)

	if used > l.limits.Size {
		l.setFull(fmt.Errorf("it takes %s here, more than journal-limit, and waits for a new snapshot", human.Size(used)))
	} else {
		l.setFull(l.work.CheckStoreRoom(0))
	}
	why := l.limits.whyNewBase(journal, newestData, used)
	if why != "" && time.Since(l.lastRequest) > 2*time.Second {
		l.lastRequest = time.Now()
		l.requestSnapshot(why)
	}
	return journal
}

// isTight reports whether the journal is near its limit, or the disk is down to its reserve.
func (l *limiter) isTight(used int64) bool {
	return used > l.limits.soft() || l.work.CheckStoreRoom(0) != nil
}

// dropOldest removes segments outside live while space is tight, and returns the new size.
func (l *limiter) dropOldest(ctx context.Context, segments []repo.Copy, live []catalog.Span, used int64) int64 {
	for _, c := range slices.Backward(segments) {
		if !l.isTight(used) {
			break
		}
		if history.Overlaps(live, c.ID) {
			continue
		}
		if !l.targets.allHave(c.ID) {
			l.log.Warn("the journal is at its limit, so its oldest part is dropped though not every place has it", "segment", c.ID)
		}
		if err := l.store.remove(ctx, c); err == nil {
			used -= c.Size()
		}
	}
	return used
}

// bytesUsed is the size of the segments and the working files.
func (l *limiter) bytesUsed(segments []repo.Copy) (used int64) {
	paths, _ := segment.WorkingFiles(l.work.JournalDir())
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			used += info.Size()
		}
	}
	for _, c := range segments {
		used += c.Size()
	}
	return used
}

// protected is the journal that leads up to a collapse in keys, or to a rollback. The newest
// backup may show one whose pin is still to come.
func (l *limiter) protected(ctx context.Context, view *repo.Repo, journal history.Journal) []catalog.Span {
	ids := view.IDs()
	if len(ids) == 0 {
		return nil
	}
	past := view.TimelineUpTo(ctx, ids[0])
	if newest, err := view.Manifest(ctx, ids[0]); err == nil {
		if collapse := past.Collapse(newest.Manifest, l.limits.ShrinkLimit); collapse != nil && !past.Pins[collapse.LastFull].LastFull {
			past.Pins.Keep(collapse.LastFull, collapse.Pin(time.Time{}))
		}
		if rollback := past.RollbackBefore(newest.Manifest); rollback != nil {
			past.Pins.Keep(rollback.Base, rollback.Pin(time.Time{}))
		}
	}
	spans, _ := journal.Pinned(past.Pins)
	return spans
}
