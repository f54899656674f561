package history

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
)

// Loss is a flush or a mass deletion that a KeyWatch has seen.
type Loss struct {
	// Over is the start of the first second whose snapshots are certain to show the loss.
	Over time.Time

	// full is the last moment with the keys.
	full    segment.KeyCount
	flushed bool
}

func newLoss(full, now segment.KeyCount) *Loss {
	return &Loss{Over: now.At.UTC().Truncate(time.Second).Add(time.Second), full: full}
}

// LastBackupBefore is the newest backup of the loss's line that precedes it, or nil. It needs
// every manifest.
func (t *Timeline) LastBackupBefore(loss *Loss) *catalog.Manifest {
	for _, id := range t.Backups {
		m := t.Manifests[id]
		if m == nil || id.Time().After(loss.full.At) || id.Time().Before(catalog.ID(loss.full.Line).Time()) {
			continue
		}
		if m.Position == nil || m.Position.Offset <= loss.full.Offset {
			return m
		}
	}
	return nil
}

// Pin is the pin that keeps the last backup before the loss, and the journal from there on.
// That backup may be nil.
func (l *Loss) Pin(base *catalog.Manifest, until time.Time) catalog.Pin {
	second := l.full.At.UTC().Truncate(time.Second)
	pin := catalog.Pin{
		Reason:   "the last backup before the server lost keys",
		Until:    until.Truncate(time.Second),
		LastFull: true,
		ShrunkAt: l.Over,
		// The loss may have begun within the second of the last full count.
		FullAt:   second.Add(-time.Second),
		FullKeys: l.full.Keys,
	}
	if l.flushed {
		pin.FlushAt = second
		pin.FlushOffset = l.full.Offset
	}
	if base == nil || !pin.FullAt.Before(base.ID.Time()) {
		return pin
	}
	// No whole second lies between the backup and the loss.
	pin.FullAt = base.ID.Time()
	baseIsFull := base.Keys != nil && *base.Keys > l.full.Keys/2
	if baseIsFull && !l.flushed {
		pin.FullAt = time.Time{}
		pin.FullKeys = 0
	}
	return pin
}

// LossesAsLargeAs counts the pinned losses from data of at least as many keys.
func (p Pins) LossesAsLargeAs(loss *Loss) (count int) {
	for _, pin := range p {
		if pin.LastFull && pin.FullKeys >= loss.full.Keys {
			count++
		}
	}
	return count
}

// predates reports whether a backup may have been taken before the loss that a pin marks. Such a
// backup cannot show that the keys are back.
func predates(m *catalog.Manifest, pin catalog.Pin) bool {
	oldDump := !pin.FullAt.IsZero() && !m.DataTime.After(pin.FullAt)
	return oldDump || m.ID.Time().Before(pin.ShrunkAt)
}

// lossesAfter lists the pinned losses that a backup may predate, oldest first.
func (t *Timeline) lossesAfter(m *catalog.Manifest) (losses []*Collapse) {
	for _, id := range slices.Sorted(maps.Keys(t.Pins)) {
		if pin := t.Pins[id]; pin.LastFull && id <= m.ID && predates(m, pin) {
			losses = append(losses, PinnedLoss(id, pin))
		}
	}
	return losses
}

// PinnedLoss is the loss that a backup's pin marks.
func PinnedLoss(id catalog.ID, pin catalog.Pin) *Collapse {
	return &Collapse{LastFull: id, FullAt: pin.FullAt, FullKeys: pin.FullKeys, flushAt: pin.FlushAt, flushOffset: pin.FlushOffset, shrunkAt: pin.ShrunkAt}
}

// isPassedBy reports whether a replay along a route runs into a loss that no backup shows yet.
func (c *Collapse) isPassedBy(route Route) bool {
	switch {
	case route.StopsAtFlush():
		laterInSameSecond := route.Flush.Time.Equal(c.flushAt) && route.Flush.Offset > c.flushOffset
		return laterInSameSecond || route.Flush.Time.After(cmp.Or(c.flushAt, c.FullAt, c.shrunkAt))
	case !c.flushAt.IsZero():
		return route.reached.Unix() >= c.flushAt.Unix()
	case !c.FullAt.IsZero():
		return route.reached.After(c.FullAt)
	default:
		return route.StopTime >= c.shrunkAt.Unix()
	}
}

// OpenLosses lists the losses that have not been made good, as far as the newest backup m shows.
// The one with the most keys comes first. It needs the manifests that LookBack lists.
func (t *Timeline) OpenLosses(m *catalog.Manifest, limit float64) []*Collapse {
	var open []*Collapse
	for i, c := range slices.Concat(t.collapses(m, limit), t.lossesAfter(m)) {
		listed := slices.ContainsFunc(open, func(other *Collapse) bool { return other.LastFull == c.LastFull })
		// The first is the one that gets pinned, if it is not yet.
		if !listed && (i == 0 || t.Pins[c.LastFull].LastFull) {
			open = append(open, c)
		}
	}
	slices.SortStableFunc(open, func(a, b *Collapse) int { return cmp.Compare(b.FullKeys, a.FullKeys) })
	return open
}

// PinnedLosses leaves out of OpenLosses the loss that has no pin. If it has been unpinned, it was meant.
func (t *Timeline) PinnedLosses(m *catalog.Manifest, limit float64) []*Collapse {
	return slices.DeleteFunc(t.OpenLosses(m, limit), func(c *Collapse) bool { return !t.Pins[c.LastFull].LastFull })
}

// LossesIn lists the open losses that a restore has in its data: those that the backup m shows,
// and those that a replay on m runs into. replay may be nil.
func (t *Timeline) LossesIn(m *catalog.Manifest, replay *Route, limit float64) []*Collapse {
	return slices.DeleteFunc(t.OpenLosses(m, limit), func(c *Collapse) bool {
		replayed := replay != nil && c.isPassedBy(*replay)
		return c.shrunken == nil && !replayed
	})
}

// ExplainLosses is the text of the shrunk alert. It is empty if there is no loss.
func ExplainLosses(losses []*Collapse, hasJournal bool) string {
	var lines []string
	for _, c := range losses {
		lines = append(lines, fmt.Sprintf("%s. That is pinned; if the loss was meant, `redoubt unpin %s` ends this alert",
			c.Explain(hasJournal), c.LastFull))
	}
	return strings.Join(lines, "\n")
}
