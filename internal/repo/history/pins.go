package history

import (
	"maps"

	"redoubt/internal/repo/catalog"
	"redoubt/retention"
)

// Pins are the pins in force, from all places.
type Pins map[catalog.ID]catalog.Pin

// Has reports whether a backup is pinned.
func (p Pins) Has(id catalog.ID) bool {
	_, pinned := p[id]
	return pinned
}

// Keep takes in a pin, and merges it with any that the backup has.
func (p Pins) Keep(id catalog.ID, pin catalog.Pin) {
	if known, pinned := p[id]; pinned {
		pin = known.Merge(pin)
	}
	p[id] = pin
}

// With adds pins that a job wants and that no place may have taken yet. A stored pin
// that lasts longer stays.
func (p Pins) With(wanted Pins) Pins {
	all := Pins{}
	maps.Copy(all, wanted)
	for id, pin := range p {
		all.Keep(id, pin)
	}
	return all
}

// Backup describes a backup for retention.
func (p Pins) Backup(id catalog.ID) retention.Backup {
	return retention.Backup{ID: string(id), Time: id.Time(), Pinned: p.Has(id)}
}

// Backups describes several backups for retention.
func (p Pins) Backups(ids []catalog.ID) []retention.Backup {
	backups := make([]retention.Backup, len(ids))
	for i, id := range ids {
		backups[i] = p.Backup(id)
	}
	return backups
}
