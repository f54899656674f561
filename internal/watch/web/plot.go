package web

import (
	"fmt"

	"github.com/dustin/go-humanize"

	"redoubt/internal/human"
	"redoubt/internal/repo"
)

// minBarHeight keeps a value of zero visible, so that it differs from a slot without a backup.
const minBarHeight = 2

// plot shows one measure of each slot's last backup, on a scale from zero.
type plot struct {
	Title, Latest, Peak string
	Strips              []strip
}

// measure is a number that can be read from a backup and plotted.
type measure struct {
	title string
	// read returns nil if the number is not known for the backup.
	read   func(repo.Listed) *int64
	format func(int64) string
}

var measures = []measure{
	{title: "Keys", read: keyCount, format: humanize.Comma},
	{title: "Stored size", read: storedSize, format: human.Size},
}

func keyCount(b repo.Listed) *int64 { return b.Keys }

func storedSize(b repo.Listed) *int64 {
	if b.StoredSize == 0 {
		return nil // The backup's manifest could not be read.
	}
	return &b.StoredSize
}

// newPlots plots each measure that is known for some backup in the widest window.
func newPlots(windows []chartWindow, backups []repo.Listed) []plot {
	widest := windows[0]
	var plots []plot
	for _, m := range measures {
		var measured []repo.Listed
		for _, b := range backups {
			if m.read(b) != nil && widest.contains(b.Time) {
				measured = append(measured, b)
			}
		}
		if len(measured) > 0 {
			plots = append(plots, newPlot(m, windows, measured))
		}
	}
	return plots
}

// newPlot needs at least one backup, and the measure must be known for every backup.
func newPlot(m measure, windows []chartWindow, backups []repo.Listed) plot {
	var peak int64
	for _, b := range backups {
		peak = max(peak, *m.read(b))
	}
	makeBar := func(inSlot []repo.Listed) (bar, bool) {
		if len(inSlot) == 0 {
			return bar{}, false
		}
		last := inSlot[len(inSlot)-1]
		value := *m.read(last)
		scaled := int(chartHeight * float64(value) / float64(max(peak, 1)))
		height := max(minBarHeight, scaled)
		hint := fmt.Sprintf("%s in %s", m.format(value), last.ID)
		return bar{Top: chartHeight - height, Class: "figure", Hint: hint}, true
	}
	latest := *m.read(backups[len(backups)-1])
	return plot{
		Title:  m.title,
		Latest: m.format(latest),
		Peak:   m.format(peak),
		Strips: drawStrips(windows, backups, makeBar),
	}
}
