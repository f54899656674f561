package web

import (
	"slices"

	"redoubt/internal/repo"
	"redoubt/internal/repo/workdir"
)

// Each state of a timeline's slot has a bar of its own height.
const (
	pinnedTop  = 0
	heldTop    = 28
	damagedTop = 62
	noneTop    = 92
)

// timeline shows when one place has backups.
func timeline(windows []chartWindow, backups []repo.Listed, p workdir.PlaceState) []strip {
	return drawStrips(windows, backups, func(inSlot []repo.Listed) (bar, bool) {
		return timelineBar(inSlot, p), true
	})
}

// timelineBar shows what the place holds of one slot's backups.
func timelineBar(inSlot []repo.Listed, p workdir.PlaceState) bar {
	held := 0
	pinned := false
	for _, b := range inSlot {
		if damagedIn(p, b) {
			return bar{Top: damagedTop, Class: "damaged", Hint: "a copy of " + string(b.ID) + " is damaged or missing"}
		}
		if slices.Contains(b.Places, p.Status.Place) {
			held++
			pinned = pinned || b.Pinned
		}
	}
	switch {
	case pinned:
		return bar{Top: pinnedTop, Class: "pinned", Hint: countText(held, "backup") + ", with a pin"}
	case held > 0:
		return bar{Top: heldTop, Class: "held", Hint: countText(held, "backup")}
	case !p.Status.Reachable:
		return bar{Top: noneTop, Class: "none", Hint: "not known"}
	}
	return bar{Top: noneTop, Class: "none", Hint: "no backup"}
}
