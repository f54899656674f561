package history

import (
	"slices"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
)

// Reach is how far the journal carries a backup.
type Reach struct {
	Until time.Time `json:"until"`
	// Flushes are those before the next backup that the journal also carries.
	Flushes []segment.Flush `json:"flushes,omitempty"`

	chain *Chain
}

// Reaches maps each base to what can be replayed on it.
func (j Journal) Reaches() map[catalog.ID]*Reach {
	reaches := map[catalog.ID]*Reach{}
	for _, c := range j {
		flushes := c.Flushes()
		for _, base := range slices.Backward(c.Bases) {
			first := len(flushes)
			for first > 0 && flushes[first-1].Offset >= base.Position.Offset {
				first--
			}
			reaches[base.ID] = &Reach{Until: c.Last(), Flushes: flushes[first:], chain: c}
			flushes = flushes[:first]
		}
	}
	return reaches
}

// Base is a backup that the journal can be replayed on.
type Base struct {
	Time, DataTime time.Time
	Reach          *Reach
}

// Window is a stretch of time in which any second can be restored.
type Window struct {
	From, To time.Time
	Flushes  []segment.Flush
}

// Windows makes one window of each chain's bases, which are sorted oldest first.
func Windows(bases []Base) (windows []Window) {
	indexOf := map[*Chain]int{}
	for _, base := range bases {
		i, known := indexOf[base.Reach.chain]
		if !known {
			i = len(windows)
			indexOf[base.Reach.chain] = i
			windows = append(windows, Window{From: base.Time, To: base.Reach.Until})
		}
		window := &windows[i]
		window.Flushes = append(window.Flushes, base.Reach.Flushes...)
		if base.DataTime.After(window.To) {
			window.To = base.DataTime
		}
	}
	return windows
}
