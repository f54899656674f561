package web

import (
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"redoubt/agent"
	"redoubt/internal/human"
	"redoubt/retention"
)

// window is a stretch of time that ends now, cut into equal slots. Charts draw
// slots and not backups, so they stay legible and small for any history.
type window struct {
	Title string
	Slots int
	Ticks []tick

	start, now time.Time
	step       time.Duration
	layout     string
}

type tick struct {
	// Percent is from the left edge.
	Percent float64
	Text    string
}

// strip is one row of a chart in one window. It is a unit wide for each slot,
// and 100 high.
type strip struct {
	Title string
	Slots int
	Bars  []bar
}

type bar struct {
	Slot, Top   int
	Class, Hint string
}

func (b bar) Height() int { return 100 - b.Top }

func windowsAt(now time.Time) []window {
	return []window{
		newWindow("Last 60 days", now, 60, day, "Jan 2"),
		newWindow("Last 48 hours", now, 48, time.Hour, "Mon 15:04"),
	}
}

func newWindow(title string, now time.Time, slots int, step time.Duration, layout string) window {
	w := window{Title: title, Slots: slots, now: now, step: step, layout: layout}
	w.start = now.UTC().Truncate(step).Add(-time.Duration(slots-1) * step)
	for slot := slots / 8; slot < slots; slot += slots / 4 {
		w.Ticks = append(w.Ticks, tick{100 * (float64(slot) + 0.5) / float64(slots), w.label(slot)})
	}
	return w
}

func (w window) label(slot int) string {
	return w.start.Add(time.Duration(slot) * w.step).Format(w.layout)
}

// draw makes a bar, or none, of each slot's backups, which are oldest first.
func (w window) draw(backups []agent.Listed, shape func([]agent.Listed) (bar, bool)) strip {
	slots := make([][]agent.Listed, w.Slots)
	for _, b := range backups {
		if !b.Time.Before(w.start) && !retention.InFuture(b.Time, w.now) {
			slot := min(int(b.Time.Sub(w.start)/w.step), w.Slots-1)
			slots[slot] = append(slots[slot], b)
		}
	}
	s := strip{Title: w.Title, Slots: w.Slots}
	for slot, within := range slots {
		if b, drawn := shape(within); drawn {
			b.Slot, b.Hint = slot, w.label(slot)+": "+b.Hint
			s.Bars = append(s.Bars, b)
		}
	}
	return s
}

// timeline shows when one place has backups. Each state has its own height.
func timeline(windows []window, backups []agent.Listed, p agent.PlaceState) (strips []strip) {
	shape := func(within []agent.Listed) (bar, bool) {
		held, pinned := 0, false
		for _, b := range within {
			if damagedIn(p, b) {
				return bar{Top: 62, Class: "damaged", Hint: "a copy of " + string(b.ID) + " is damaged or missing"}, true
			}
			if slices.Contains(b.Places, p.Status.Place) {
				held, pinned = held+1, pinned || b.Pinned
			}
		}
		switch {
		case pinned:
			return bar{Class: "pinned", Hint: countText(held, "backup") + ", with a pin"}, true
		case held > 0:
			return bar{Top: 28, Class: "held", Hint: countText(held, "backup")}, true
		case !p.Status.Reachable:
			return bar{Top: 92, Class: "none", Hint: "not known"}, true
		}
		return bar{Top: 92, Class: "none", Hint: "no backup"}, true
	}
	for _, w := range windows {
		strips = append(strips, w.draw(backups, shape))
	}
	return strips
}

// plot shows one figure of each slot's last backup, on a scale from zero.
type plot struct {
	Title, Latest, Peak string
	Strips              []strip
}

func plots(windows []window, backups []agent.Listed) []plot {
	return slices.Concat(
		newPlot("Keys", windows, backups, humanize.Comma, func(b agent.Listed) *int64 { return b.Keys }),
		newPlot("Stored size", windows, backups, human.Size, func(b agent.Listed) *int64 {
			if b.StoredSize == 0 {
				return nil // its manifest could not be read
			}
			return &b.StoredSize
		}),
	)
}

// newPlot gives none if no backup in the widest window has the figure.
func newPlot(title string, windows []window, backups []agent.Listed, text func(int64) string, figure func(agent.Listed) *int64) []plot {
	widest := windows[0]
	backups = slices.DeleteFunc(slices.Clone(backups), func(b agent.Listed) bool {
		return figure(b) == nil || b.Time.Before(widest.start) || retention.InFuture(b.Time, widest.now)
	})
	if len(backups) == 0 {
		return nil
	}
	var peak int64
	for _, b := range backups {
		peak = max(peak, *figure(b))
	}
	shape := func(within []agent.Listed) (bar, bool) {
		if len(within) == 0 {
			return bar{}, false
		}
		last := within[len(within)-1]
		// Zero keeps a sliver, to differ from no backup.
		height := max(2, int(100*float64(*figure(last))/float64(max(peak, 1))))
		return bar{Top: 100 - height, Class: "figure", Hint: fmt.Sprintf("%s in %s", text(*figure(last)), last.ID)}, true
	}
	p := plot{Title: title, Latest: text(*figure(backups[len(backups)-1])), Peak: text(peak)}
	for _, w := range windows {
		p.Strips = append(p.Strips, w.draw(backups, shape))
	}
	return []plot{p}
}
