package history

import (
	"slices"

	"redoubt/internal/format/segment"
)

// Flushed notes a flush, which the next Count judges.
func (w *KeyWatch) Flushed(flush segment.SeenFlush) {
	// Only the first flushes after a count can have much to remove, so the list need not be long.
	const maxWaiting = 100
	if len(w.flushes) < maxWaiting {
		w.flushes = append(w.flushes, flush)
	}
}

// judgeFlushes looks at the flushes that a count has passed. A FLUSHALL is a loss even if the
// keys are back by then. A FLUSHDB may have emptied a scratch database, so the counts decide.
func (w *KeyWatch) judgeFlushes() *Loss {
	for len(w.flushes) > 0 && w.flushes[0].Offset < w.counts.latest().Offset {
		next := slices.IndexFunc(w.counts, func(c segment.KeyCount) bool { return c.Offset > w.flushes[0].Offset })
		// With only some of the flushes before a count in hand, the wrong one might get the blame.
		if latest := w.counts.latest(); latest.Offset-latest.Unread < w.counts[next].Offset {
			return nil
		}
		together := w.takeFlushesBefore(w.counts[next].Offset)
		if next == 0 {
			continue // They belong to a loss that has been reported.
		}
		before := w.counts[next-1]
		flush := firstToMatter(together, before)
		if flush.Written > before.Offset {
			before.Keys = max(before.Keys, 1) // Keys may come and go between two counts.
		}
		tookAll := before.Keys > 0 && slices.ContainsFunc(together, func(f segment.SeenFlush) bool { return f.All })
		if !tookAll && !fellBeyond(w.Limit, before, w.counts[next]) {
			continue
		}
		// The flush may only have finished what a deletion began.
		if loss := w.deletionIn(w.counts[:next]); loss != nil {
			return loss
		}
		loss := newLoss(before, w.counts.latest())
		loss.full.At = flush.At
		loss.full.Offset = flush.Offset
		loss.flushed = true
		return loss
	}
	return nil
}

func (w *KeyWatch) takeFlushesBefore(offset int64) (taken []segment.SeenFlush) {
	for len(w.flushes) > 0 && w.flushes[0].Offset < offset {
		taken = append(taken, w.flushes[0])
		w.flushes = w.flushes[1:]
	}
	return taken
}

// firstToMatter picks from the flushes between two counts the one to stop before. It passes over
// those of scratch databases, since good writes may follow them.
func firstToMatter(flushes []segment.SeenFlush, before segment.KeyCount) segment.SeenFlush {
	for _, flush := range flushes {
		holdsATenth := 10*before.Databases[flush.DB] > before.Keys
		if flush.All || holdsATenth {
			return flush
		}
	}
	return flushes[0]
}
