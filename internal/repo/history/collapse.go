package history

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"redoubt/internal/repo/catalog"
)

// Collapse is a fall in the number of keys beyond the limit.
type Collapse struct {
	// LastFull is the backup from before the fall.
	LastFull catalog.ID
	// FullAt is set if the last full data is in the journal after that backup.
	FullAt   time.Time
	FullKeys int64

	// flushAt is set if a flush is known to be the cause.
	flushAt     time.Time
	flushOffset int64
	// shrunkAt is a time by which the keys were gone.
	shrunkAt time.Time
	// shrunken is nil if no backup shows the fall yet.
	shrunken *catalog.Manifest
	loss     shrunkenPart
}

// shrunkenPart is a backup, or one of its shards, that has lost keys.
type shrunkenPart struct {
	part    *catalog.Manifest
	hadKeys int64
}

// baseline is earlier data that a backup is compared with: the backup id, or with a
// time, the journal after that backup.
type baseline struct {
	id     catalog.ID
	at     time.Time
	keys   int64
	shards []*catalog.Manifest
	// pin is zero unless the loss of this data has been pinned.
	pin catalog.Pin
}

// LookBack lists the earlier manifests that it takes to judge a backup: for a collapse, a
// rollback or another server.
func (t *Timeline) LookBack(id catalog.ID) []catalog.ID {
	earlier := Before(t.Backups, id)
	count := min(2, len(earlier))
	for _, b := range t.baselines(&catalog.Manifest{ID: id}) {
		count = max(count, len(earlier)-len(Before(earlier, b.id)))
	}
	return earlier[:count]
}

// Collapse is nil unless m has lost more than the limit's share of the keys. A
// collapse lasts until the keys come back, or its pin is lifted.
func (t *Timeline) Collapse(m *catalog.Manifest, limit float64) *Collapse {
	all := t.collapses(m, limit)
	if len(all) == 0 {
		return nil
	}
	return all[0]
}

// collapses lists each earlier data that m falls short of, newest first.
func (t *Timeline) collapses(m *catalog.Manifest, limit float64) (all []*Collapse) {
	for _, full := range t.baselines(m) {
		// The keys of a pinned moment in the journal may have been written after m.
		if !full.pin.FullAt.IsZero() && m.DataTime.Before(full.pin.FullAt) {
			continue
		}
		lost, shrank := full.lossIn(m, limit)
		if shrank && !t.recovered(full, m.ID, limit) {
			all = append(all, &Collapse{
				LastFull: full.id,
				FullAt:   full.at,
				FullKeys: full.keys,
				flushAt:  full.pin.FlushAt,
				shrunkAt: m.ID.Time(),
				shrunken: m,
				loss:     lost,
			})
		}
	}
	return all
}

// baselines lists what m is compared with, newest first.
func (t *Timeline) baselines(m *catalog.Manifest) []baseline {
	earlier := Before(t.Backups, m.ID)
	if len(earlier) == 0 {
		return nil
	}
	var all []baseline
	// A server that came back empty may have had all its keys in the journal alone.
	if !m.GapSince.IsZero() {
		all = append(all, baseline{id: earlier[0], at: m.GapSince, keys: m.GapKeys})
	}
	for id, pin := range t.Pins {
		if !pin.LastFull || id >= m.ID {
			continue
		}
		full := baseline{id: id, at: pin.FullAt, keys: pin.FullKeys}
		if pin.FullAt.IsZero() {
			full = t.baselineOf(id)
		}
		full.pin = pin
		all = append(all, full)
	}
	all = append(all, t.baselineOf(earlier[0]))
	// A target's own last backup counts too, since it may have been away at the collapse.
	for _, backups := range t.Targets {
		if own := Before(backups, m.ID); len(own) > 0 {
			all = append(all, t.baselineOf(own[0]))
		}
	}
	slices.SortStableFunc(all, func(a, b baseline) int { return cmp.Compare(b.id, a.id) })
	return all
}

// baselineOf counts no keys for a backup whose count is not known.
func (t *Timeline) baselineOf(id catalog.ID) baseline {
	if m := t.Manifests[id]; m != nil && m.Server.WrongDataDir != nil {
		id = t.LastGood(id)
	}
	b := baseline{id: id}
	m := t.Manifests[id]
	if m == nil {
		return b
	}
	b.shards = m.Shards
	if m.Keys != nil {
		b.keys = *m.Keys
	}
	return b
}

// recovered reports whether some backup between the loss and id has not shrunk.
func (t *Timeline) recovered(full baseline, id catalog.ID, limit float64) bool {
	earlier := Before(t.Backups, id)
	between := earlier[:max(0, slices.Index(earlier, full.id))]
	return slices.ContainsFunc(between, func(other catalog.ID) bool {
		m := t.Manifests[other]
		if m == nil {
			return true
		}
		_, shrank := full.lossIn(m, limit)
		return !shrank && !predates(m, full.pin) && m.Server.WrongDataDir == nil
	})
}

// lossIn compares the totals, and then each shard with the one that had its slots.
func (b baseline) lossIn(m *catalog.Manifest, limit float64) (_ shrunkenPart, shrank bool) {
	if hasShrunk(m, b.keys, limit) {
		return shrunkenPart{m, b.keys}, true
	}
	for _, old := range b.shards {
		for _, shard := range m.Shards {
			sameShard := old.Keys != nil && slices.Equal(old.Slots, shard.Slots)
			if sameShard && hasShrunk(shard, *old.Keys, limit) {
				return shrunkenPart{shard, *old.Keys}, true
			}
		}
	}
	return shrunkenPart{}, false
}

func hasShrunk(m *catalog.Manifest, hadKeys int64, limit float64) bool {
	return m.Keys != nil && float64(hadKeys-*m.Keys) > limit*float64(hadKeys)
}

// Explain says what was lost, and how to get the full data back.
func (c *Collapse) Explain(hasJournal bool) string {
	text := c.describe()
	switch {
	case !c.flushAt.IsZero():
		return fmt.Sprintf("%s before a flush at %s; `redoubt restore --before-flush --at %[2]s` gives that", text, c.flushAt.Format(time.RFC3339))
	case !c.FullAt.IsZero():
		return fmt.Sprintf("%s in the journal at %s; `redoubt restore --at %[2]s` gives that", text, c.FullAt.Format(time.RFC3339))
	case hasJournal:
		return fmt.Sprintf("%s in %s; `redoubt restore --before-flush`, or `--at` a time, adds the journal's writes up to the loss, "+
			"and `redoubt restore %[2]s` gives that snapshot alone", text, c.LastFull)
	default:
		return fmt.Sprintf("%s in %s; `redoubt restore %[2]s` gives that", text, c.LastFull)
	}
}

// describe ends with the number of keys that there were, so that Explain can say when.
func (c *Collapse) describe() string {
	if c.shrunken == nil && c.FullKeys <= 1 {
		return "the server's data has shrunk: it held more keys"
	}
	if c.shrunken == nil {
		return fmt.Sprintf("the server's data has shrunk: it held about %d keys", c.FullKeys)
	}
	name := string(c.shrunken.ID)
	if c.loss.part != c.shrunken {
		name = fmt.Sprintf("shard %d of %s", c.loss.part.Shard, c.shrunken.ID)
	}
	return fmt.Sprintf("%s has shrunk: it holds %d keys, against %d", name, *c.loss.part.Keys, c.loss.hadKeys)
}

// Pin is the pin that keeps the last full backup, and the journal up to the collapse.
func (c *Collapse) Pin(until time.Time) catalog.Pin {
	pin := catalog.Pin{
		Reason:   "the last full backup before " + string(c.shrunken.ID),
		Until:    until,
		LastFull: true,
		ShrunkAt: c.shrunkAt,
	}
	if !c.FullAt.IsZero() {
		pin.FullAt = c.FullAt
		pin.FullKeys = c.FullKeys
	}
	return pin
}
