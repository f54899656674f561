package catalog

import (
	"cmp"
	"encoding/json"
	"time"
)

// Pin protects a backup from pruning.
type Pin struct {
	Reason string `json:"reason"`
	// Until is zero for a pin that never ends.
	Until time.Time `json:"until,omitzero"`
	// LastFull marks the last backup before the data shrank.
	LastFull bool `json:"last_full,omitempty"`
	// ShrunkAt is a time by which the loss had happened. The journal is kept up to that time.
	ShrunkAt time.Time `json:"shrunk_at,omitzero"`
	// FullAt and FullKeys are set if the last full data is in the journal after this backup.
	FullAt   time.Time `json:"full_at,omitzero"`
	FullKeys int64     `json:"full_keys,omitempty"`
	// FlushAt is set if the keys were seen to go in a flush. FlushOffset tells that flush from
	// others of the same second.
	FlushAt     time.Time `json:"flush_at,omitzero"`
	FlushOffset int64     `json:"flush_offset,omitempty"`
	// RolledBackAt marks the last backup before a rollback, and is the time of the first backup
	// after it. LostAt is the last moment with the lost writes.
	RolledBackAt time.Time `json:"rolled_back_at,omitzero"`
	LostAt       time.Time `json:"lost_at,omitzero"`
}

// ParsePin reads a pin. A file that is empty or cannot be parsed pins the backup for
// ever. So `touch` makes a pin, and damage cannot remove a pin.
func ParsePin(raw []byte) Pin {
	var pin Pin
	if err := json.Unmarshal(raw, &pin); err != nil {
		return Pin{}
	}
	return pin
}

// Holds reports whether the pin is in force.
func (p Pin) Holds(now time.Time) bool { return p.Until.IsZero() || now.Before(p.Until) }

// Outlasts reports whether p ends later than other.
func (p Pin) Outlasts(other Pin) bool { return !other.Until.IsZero() && p.Holds(other.Until) }

// Merge makes one pin of two for the same backup. It has the reason and the end of the one that
// lasts longer, and the marks of both.
func (p Pin) Merge(other Pin) Pin {
	if other.Outlasts(p) {
		p.Reason = other.Reason
		p.Until = other.Until
	}
	// Of two losses after one backup, the one from more keys counts.
	largerLoss := !p.FullAt.IsZero() && other.FullKeys > p.FullKeys
	if other.LastFull && (!p.LastFull || largerLoss) {
		p.LastFull = true
		p.FullAt = other.FullAt
		p.FullKeys = other.FullKeys
		p.FlushAt = other.FlushAt
		p.FlushOffset = other.FlushOffset
	}
	if other.RolledBackAt.After(p.RolledBackAt) {
		p.RolledBackAt = other.RolledBackAt
		p.LostAt = other.LostAt
	}
	if other.ShrunkAt.After(p.ShrunkAt) {
		p.ShrunkAt = other.ShrunkAt
	}
	return p
}

func (p Pin) String() string {
	text := cmp.Or(p.Reason, "no reason given")
	if !p.Until.IsZero() {
		text += ", until " + p.Until.UTC().Format(time.RFC3339)
	}
	return text
}
