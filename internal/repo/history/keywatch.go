package history

import (
	"time"

	"redoubt/internal/format/segment"
)

// This file and the two named after it find losses in the counts of a server that is followed.

const (
	// watchedPeriod is how far back a count is compared. A slower fall is for the backups to show.
	watchedPeriod = time.Hour
	// minDuration is how long a deletion must last. Short dips are the daily life of queues and locks.
	minDuration = 5 * time.Second
	// countsByDatabase is how many of the latest counts keep their Databases.
	countsByDatabase = 20
)

// KeyWatch finds a flush or a mass deletion as it happens. Keys that expire are no loss.
type KeyWatch struct {
	// Limit is the share of keys that may vanish.
	Limit float64

	// counts are those since the last loss. Their Expired never falls.
	counts keyCounts
	// serverExpired is the server's own total at the last count. CONFIG RESETSTAT resets it.
	serverExpired int64
	// flushes wait for the first count after them.
	flushes []segment.SeenFlush
	// fallenSince is when the count was first seen too low, or zero.
	fallenSince time.Time
	// reportedAt is the time of the count that showed the last loss.
	reportedAt time.Time
}

// Count takes in a count. It returns a loss once, and else nil.
func (w *KeyWatch) Count(count segment.KeyCount) *Loss {
	if w.Limit >= 1 || !w.add(count) {
		return nil
	}
	if loss := w.judgeFlushes(); loss != nil {
		w.forgetFall()
		return loss
	}
	if _, fallen := w.counts.peakOfDeletion(w.Limit); !fallen {
		w.fallenSince = time.Time{}
		return nil
	}
	if w.fallenSince.IsZero() {
		w.fallenSince = count.At
	}
	if count.At.Sub(w.fallenSince).Abs() < minDuration {
		return nil
	}
	return w.Conclude()
}

// Conclude returns the deletion that the last count shows, however short it has lasted, or nil.
// When the link ends, no further count may come.
func (w *KeyWatch) Conclude() *Loss {
	if w.fallenSince.IsZero() {
		return nil
	}
	loss := w.deletionIn(w.counts)
	w.forgetFall()
	return loss
}

// deletionIn is the mass deletion that some counts end with. It is nil if there is none, or if
// it is the one that has been reported, and goes on.
func (w *KeyWatch) deletionIn(counts keyCounts) *Loss {
	full, found := counts.beforeDeletion(w.Limit)
	if !found || full.At.Equal(w.reportedAt) {
		return nil
	}
	return newLoss(full, w.counts.latest())
}

// forgetFall keeps a fall that has been reported from being found again.
func (w *KeyWatch) forgetFall() {
	w.counts = w.counts[len(w.counts)-1:]
	w.fallenSince = time.Time{}
	w.reportedAt = w.counts.latest().At
}

// add reports whether the count is news. After a new link, the first is of the journal's end.
func (w *KeyWatch) add(count segment.KeyCount) bool {
	serverExpired := count.Expired
	switch {
	case len(w.counts) == 0 || w.counts.latest().Line != count.Line:
		*w = KeyWatch{Limit: w.Limit}
	case count.Offset < w.counts.latest().Offset:
		return false
	default:
		count.Expired = w.counts.latest().Expired + max(0, serverExpired-w.serverExpired)
	}
	w.serverExpired = serverExpired
	w.counts = append(w.counts, count)
	if older := len(w.counts) - 1 - countsByDatabase; older >= 0 {
		w.counts[older].Databases = nil
	}
	for len(w.counts) > 2 && count.At.Sub(w.counts[1].At).Abs() > watchedPeriod {
		w.counts = w.counts[1:]
	}
	return true
}
