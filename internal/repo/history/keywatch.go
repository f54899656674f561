package history

import (
	"slices"
	"time"

	"redoubt/internal/repo/catalog"
)

const (
	// watchedPeriod is how far back a count is compared. A slower fall is for the backups to show.
	watchedPeriod = time.Hour
	// A deletion must take minDeleted keys and last for minDuration. Small or short dips are
	// the daily life of queues and locks.
	minDeleted  = 10
	minDuration = 5 * time.Second
	// maxPause is the longest pause between the batches of one deletion.
	maxPause = time.Minute
)

// KeyCount is one look at a server that is being followed.
type KeyCount struct {
	Line catalog.ID
	// At is no later than the moment of the count, and Offset is the stream's offset at that moment.
	At     time.Time
	Offset int64
	Keys   int64
	// Expired is the server's running total of keys that have expired.
	Expired int64
}

// SeenFlush is a flush that has arrived in the stream.
type SeenFlush struct {
	At time.Time
	// Offset is just before the flush, and Written is the offset after the last write before it.
	Offset, Written int64
	// All is set for FLUSHALL.
	All bool
}

// KeyWatch finds a flush or a mass deletion as it happens. Keys that expire are no loss.
type KeyWatch struct {
	// Limit is the share of keys that may vanish.
	Limit float64

	// counts are those since the last loss, oldest first. Their Expired never falls.
	counts []KeyCount
	// serverExpired is the server's own total at the last count. CONFIG RESETSTAT resets it.
	serverExpired int64
	// flushes wait for the first count after them.
	flushes []SeenFlush
	// fallenSince is when the count was first seen too low, or zero.
	fallenSince time.Time
	// reportedAt is the time of the count that showed the last loss.
	reportedAt time.Time
}

// Flushed notes a flush, which the next Count judges.
func (w *KeyWatch) Flushed(flush SeenFlush) {
	// Only the first flush after a count can have much to remove, so the list need not be long.
	const maxWaiting = 100
	if len(w.flushes) < maxWaiting {
		w.flushes = append(w.flushes, flush)
	}
}

// Count takes in a count. It returns a loss once, and else nil.
func (w *KeyWatch) Count(count KeyCount) *Loss {
	if w.Limit >= 1 || !w.add(count) {
		return nil
	}
	loss := w.judgeFlushes()
	if loss == nil {
		loss = w.judgeDeletion()
	}
	if loss != nil {
		w.forgetFall()
	}
	return loss
}

// forgetFall keeps a fall that has been reported from being found again.
func (w *KeyWatch) forgetFall() {
	w.counts = w.counts[len(w.counts)-1:]
	w.fallenSince = time.Time{}
	w.reportedAt = w.latest().At
}

// add reports whether the count is news. After a new link, the first is of the journal's end.
func (w *KeyWatch) add(count KeyCount) bool {
	serverExpired := count.Expired
	switch {
	case len(w.counts) == 0 || w.latest().Line != count.Line:
		*w = KeyWatch{Limit: w.Limit}
	case count.Offset < w.latest().Offset:
		return false
	default:
		count.Expired = w.latest().Expired + max(0, serverExpired-w.serverExpired)
	}
	w.serverExpired = serverExpired
	w.counts = append(w.counts, count)
	for len(w.counts) > 2 && count.At.Sub(w.counts[1].At).Abs() > watchedPeriod {
		w.counts = w.counts[1:]
	}
	return true
}

func (w *KeyWatch) latest() KeyCount { return w.counts[len(w.counts)-1] }

// removed is how far the keys fell between two counts, other than by expiry.
func removed(before, after KeyCount) int64 {
	return before.Keys - after.Keys - (after.Expired - before.Expired)
}

func (w *KeyWatch) beyondLimit(before, after KeyCount) bool {
	return float64(removed(before, after)) > w.Limit*float64(before.Keys)
}

// judgeFlushes looks at the flushes that a count has passed. A FLUSHALL is a loss even if the
// keys are back by then. A FLUSHDB may have emptied a scratch database, so the counts decide.
func (w *KeyWatch) judgeFlushes() *Loss {
	for len(w.flushes) > 0 && w.flushes[0].Offset < w.latest().Offset {
		flush := w.flushes[0]
		w.flushes = w.flushes[1:]
		next := slices.IndexFunc(w.counts, func(c KeyCount) bool { return c.Offset > flush.Offset })
		if next == 0 {
			continue // It belongs to a loss that has been reported.
		}
		before := w.counts[next-1]
		if flush.Written > before.Offset {
			before.Keys = max(before.Keys, 1) // Keys may come and go between two counts.
		}
		tookAll := flush.All && before.Keys > 0
		if tookAll || w.beyondLimit(before, w.counts[next]) {
			loss := newLoss(before, w.latest())
			loss.full.At = flush.At
			loss.full.Offset = flush.Offset
			loss.flushed = true
			return loss
		}
	}
	return nil
}

func (w *KeyWatch) judgeDeletion() *Loss {
	now := w.latest()
	peak := w.peakOf(w.counts)
	if !w.isMassDeletion(w.counts[peak]) {
		w.fallenSince = time.Time{}
		return nil
	}
	if w.fallenSince.IsZero() {
		w.fallenSince = now.At
	}
	if now.At.Sub(w.fallenSince).Abs() < minDuration {
		return nil
	}
	full := w.counts[w.startOfFall()]
	if !w.isMassDeletion(full) {
		full = w.counts[peak]
	}
	if full.At.Equal(w.reportedAt) {
		w.forgetFall() // The deletion that was reported goes on.
		return nil
	}
	return newLoss(full, now)
}

func (w *KeyWatch) isMassDeletion(since KeyCount) bool {
	return removed(since, w.latest()) >= minDeleted && w.beyondLimit(since, w.latest())
}

// peakOf is the index of the count from which most has been removed. Of equals it is the latest.
func (w *KeyWatch) peakOf(counts []KeyCount) (peak int) {
	for i, count := range counts {
		if removed(count, counts[peak]) >= 0 {
			peak = i
		}
	}
	return peak
}

// startOfFall is the index of the last count before the keys began to fall. Going back to an
// earlier peak would give up the good writes since then.
func (w *KeyWatch) startOfFall() int {
	const noise = 0.01
	start := len(w.counts) - 1
	for {
		first := start
		for first > 0 && w.counts[start].At.Sub(w.counts[first].At) < maxPause {
			first--
		}
		peak := first + w.peakOf(w.counts[first:start+1])
		fall := removed(w.counts[peak], w.counts[start])
		if float64(fall) <= noise*float64(w.counts[peak].Keys) {
			return start
		}
		start = peak
	}
}
