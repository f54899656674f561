package history

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"redoubt/internal/repo/catalog"
)

// Rollback is a server that went back to older data, and so lost writes.
type Rollback struct {
	// LostAt is the last moment at which the server is known to have had the lost writes.
	LostAt time.Time
	// NoticedAt is the time of the first backup of the older data.
	NoticedAt time.Time
	// Base is the last backup from before the rollback. It is empty if no place has one.
	Base catalog.ID
}

// RollbackBefore is the rollback that m is the first backup after, or nil. It needs the
// manifests that LookBack lists.
func (t *Timeline) RollbackBefore(m *catalog.Manifest) *Rollback {
	rollback := &Rollback{NoticedAt: m.ID.Time()}
	if m.Server.RolledBack {
		rollback.LostAt = m.GapSince
		earlier := Timeline{Backups: Before(t.Backups, m.ID)}
		rollback.Base = earlier.AsOf(m.GapSince)
		return rollback
	}
	// A follower judges by the journal's last write, and has said so above.
	previous := t.previous(m)
	if !m.GapSince.IsZero() || previous == nil || !branchesOffBefore(m, previous) {
		return nil
	}
	rollback.LostAt = previous.ID.Time()
	rollback.Base = previous.ID
	return rollback
}

// previous is the manifest of the backup before m, or nil.
func (t *Timeline) previous(m *catalog.Manifest) *catalog.Manifest {
	earlier := Before(t.Backups, m.ID)
	if len(earlier) == 0 {
		return nil
	}
	return t.Manifests[earlier[0]]
}

// originOf is nil unless m is the backup of one server, and records that server.
func originOf(m *catalog.Manifest) *catalog.Origin {
	if m == nil || m.Kind == catalog.KindCluster {
		return nil
	}
	return m.Server.Origin
}

// branchesOffBefore reports whether m's server left an earlier backup's history before it had
// reached that backup's data.
func branchesOffBefore(m, earlier *catalog.Manifest) bool {
	origin := m.Server.Origin
	if origin == nil || earlier.Position == nil || earlier.Server.Origin == nil {
		return false
	}
	if origin.PreviousReplID != earlier.Position.ID || origin.BranchOffset >= earlier.Position.Offset {
		return false
	}
	// Pings move the offset too. A server with nothing unsaved had the data of its own dump,
	// unless the backup's save replaced that dump.
	onlyPings := earlier.Server.Origin.Unsaved == 0 && earlier.Source == catalog.SourceSync
	return !onlyPings
}

// Rollbacks lists the rollbacks that are still pinned, oldest first.
func (p Pins) Rollbacks() (rollbacks []Rollback) {
	for _, id := range slices.Sorted(maps.Keys(p)) {
		if pin := p[id]; !pin.RolledBackAt.IsZero() {
			rollbacks = append(rollbacks, Rollback{LostAt: pin.LostAt, NoticedAt: pin.RolledBackAt, Base: id})
		}
	}
	return rollbacks
}

// RollbacksUpTo lists the rollbacks whose lost writes a backup lacks: those that are still
// pinned, and the one right before that backup.
func (t *Timeline) RollbacksUpTo(m *catalog.Manifest) []Rollback {
	rollbacks := slices.DeleteFunc(t.Pins.Rollbacks(), func(r Rollback) bool {
		return r.Base >= m.ID || r.NoticedAt.After(m.ID.Time())
	})
	own := t.RollbackBefore(m)
	if own != nil && !slices.ContainsFunc(rollbacks, func(r Rollback) bool { return r.Base == own.Base }) {
		rollbacks = append(rollbacks, *own)
	}
	return rollbacks
}

// Explain says what was lost, and how to get it back.
func (r Rollback) Explain() string {
	lostAt := r.LostAt.UTC().Format(time.RFC3339)
	return fmt.Sprintf("the server was rolled back: it went back to older data after %s, so later backups are missing writes "+
		"that it had until then; `redoubt restore --at %[1]s` gives the data with those writes", lostAt)
}

// Pin is the pin that keeps the last backup before the rollback, and the journal after it.
func (r Rollback) Pin(until time.Time) catalog.Pin {
	return catalog.Pin{
		Reason:       "the last backup before the server was rolled back",
		Until:        until,
		ShrunkAt:     r.NoticedAt,
		RolledBackAt: r.NoticedAt,
		LostAt:       r.LostAt,
	}
}

// OtherServer says why m and the backup before it seem to be of two unrelated servers. It is
// empty if they do not. It needs the manifests that LookBack lists.
//
// A restart is not that, since the new run begins after the old run's last backup. Nor is a
// failover, since the two servers share a replication history.
func (t *Timeline) OtherServer(m *catalog.Manifest) string {
	previous := t.previous(m)
	own := originOf(m)
	other := originOf(previous)
	if own == nil || other == nil {
		return ""
	}
	if own.RunID == other.RunID || own.SharesHistoryWith(other) {
		return ""
	}
	beforeOther := originOf(t.previous(previous))
	takeTurns := beforeOther != nil && beforeOther.RunID == own.RunID
	if !takeTurns && !own.RanBeside(other) {
		return ""
	}
	return fmt.Sprintf("two servers seem to share one name: %s is of %s, and %s is of the unrelated server at %s; "+
		"give each its own --name, or the latest backup is that of whichever ran last", m.ID, own.Address, previous.ID, other.Address)
}
