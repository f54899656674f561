package web

import (
	"time"

	"redoubt/internal/repo"
	"redoubt/retention"
)

// chartHeight is the height of every strip, in the units of its SVG.
const chartHeight = 100

// chartWindow is a period that ends now, cut into equal slots. Charts draw slots
// rather than backups, so they stay legible and small for any number of backups.
type chartWindow struct {
	Title string
	Slots int
	Ticks []tick

	start, now time.Time
	step       time.Duration
	// layout is the time format of the labels.
	layout string
}

// tick is a label on the time axis.
type tick struct {
	// Percent is the distance from the left edge.
	Percent float64
	Text    string
}

// strip is one row of a chart in one window. Each slot is one unit wide.
type strip struct {
	Title string
	Slots int
	Bars  []bar
}

// bar is what is drawn in one slot. It reaches from Top down to the baseline.
type bar struct {
	Slot, Top   int
	Class, Hint string
}

func (b bar) Height() int { return chartHeight - b.Top }

// barFunc makes the bar for the backups of one slot, which are oldest first.
// It returns false to leave the slot empty.
type barFunc func(inSlot []repo.Listed) (bar, bool)

// chartWindowsAt returns the windows that every chart shows, the widest first.
func chartWindowsAt(now time.Time) []chartWindow {
	return []chartWindow{
		newChartWindow("Last 60 days", now, 60, day, "Jan 2"),
		newChartWindow("Last 48 hours", now, 48, time.Hour, "Mon 15:04"),
	}
}

func newChartWindow(title string, now time.Time, slots int, step time.Duration, layout string) chartWindow {
	w := chartWindow{Title: title, Slots: slots, now: now, step: step, layout: layout}
	lastSlotStart := now.UTC().Truncate(step)
	w.start = lastSlotStart.Add(-time.Duration(slots-1) * step)
	// Each quarter of the window has a tick in its middle.
	for slot := slots / 8; slot < slots; slot += slots / 4 {
		percent := 100 * (float64(slot) + 0.5) / float64(slots)
		w.Ticks = append(w.Ticks, tick{Percent: percent, Text: w.label(slot)})
	}
	return w
}

func (w chartWindow) label(slot int) string {
	return w.start.Add(time.Duration(slot) * w.step).Format(w.layout)
}

func (w chartWindow) contains(at time.Time) bool {
	return !at.Before(w.start) && !retention.InFuture(at, w.now)
}

// draw sorts the backups into slots, and makes at most one bar for each slot.
func (w chartWindow) draw(backups []repo.Listed, makeBar barFunc) strip {
	slots := make([][]repo.Listed, w.Slots)
	for _, b := range backups {
		if w.contains(b.Time) {
			slot := min(int(b.Time.Sub(w.start)/w.step), w.Slots-1)
			slots[slot] = append(slots[slot], b)
		}
	}
	s := strip{Title: w.Title, Slots: w.Slots}
	for slot, inSlot := range slots {
		b, drawn := makeBar(inSlot)
		if !drawn {
			continue
		}
		b.Slot = slot
		b.Hint = w.label(slot) + ": " + b.Hint
		s.Bars = append(s.Bars, b)
	}
	return s
}

// drawStrips draws the same backups once in each window.
func drawStrips(windows []chartWindow, backups []repo.Listed, makeBar barFunc) []strip {
	var strips []strip
	for _, w := range windows {
		strips = append(strips, w.draw(backups, makeBar))
	}
	return strips
}
