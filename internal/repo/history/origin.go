package history

import (
	"fmt"
	"maps"
	"slices"
	"strings"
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
// manifests that LookBack lists, and the journal if StartsHistory says so.
func (t *Timeline) RollbackBefore(m *catalog.Manifest) *Rollback {
	lostAt := t.lostAt(m)
	if lostAt.IsZero() {
		return nil
	}
	earlier := Timeline{Backups: Before(t.Backups, m.ID)}
	return &Rollback{LostAt: lostAt, NoticedAt: m.ID.Time(), Base: earlier.AsOf(lostAt)}
}

// lostAt is the last moment with the writes that m's server has lost. It is zero if it has lost none.
func (t *Timeline) lostAt(m *catalog.Manifest) time.Time {
	if m.Server.RolledBack {
		return m.GapSince
	}
	chain := t.chainBeyondBranch(m)
	if chain != nil {
		// An old primary's journal may go on, but from m's second on, a restore gives m.
		return time.Unix(min(chain.Last().Unix(), m.ID.Time().Unix()-1), 0).UTC()
	}
	// A follower judges by the journal's last write, and has said so above.
	previous := t.previous(m)
	if m.GapSince.IsZero() && previous != nil && anyBranchesOffBefore(m, previous) {
		return previous.ID.Time()
	}
	return time.Time{}
}

// StartsHistory reports whether m is the first backup after a failover or a restart. It needs the
// manifests that LookBack lists.
func (t *Timeline) StartsHistory(m *catalog.Manifest) bool {
	if m == nil {
		return false
	}
	own := originOf(m)
	earlier := originOf(t.previous(m))
	if own == nil || earlier == nil || own.PreviousReplID == "" || own.ReplID == earlier.ReplID {
		return false
	}
	// A backup of the old primary may have come between two of its successor's.
	beforeEarlier := originOf(t.previous(t.previous(m)))
	return beforeEarlier == nil || beforeEarlier.ReplID != own.ReplID
}

// chainBeyondBranch finds the journal of the history that m's server has just left, if that journal
// has writes which the server never had. Another agent, or an earlier pod, may have kept it.
func (t *Timeline) chainBeyondBranch(m *catalog.Manifest) *Chain {
	if !t.StartsHistory(m) {
		return nil
	}
	origin := m.Server.Origin
	lastRun := originOf(t.previous(m))
	for _, c := range slices.Backward(t.Journal) {
		// A server that starts from the same dump again leaves the history of its last run as well.
		left := c.lastHistory().ID == origin.PreviousReplID || (lastRun.SharesHistoryWith(origin) && c.lastHistory().ID == lastRun.ReplID)
		if left && c.written() > origin.BranchOffset {
			return c
		}
	}
	return nil
}

// previous is the manifest of the backup before m, or nil.
func (t *Timeline) previous(m *catalog.Manifest) *catalog.Manifest {
	if m == nil {
		return nil
	}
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

// originsOf lists the servers that a backup records: one, or each shard's.
func originsOf(m *catalog.Manifest) (origins []*catalog.Origin) {
	if m == nil {
		return nil
	}
	for _, part := range m.Parts() {
		if part.Server.Origin != nil {
			origins = append(origins, part.Server.Origin)
		}
	}
	return origins
}

// anyPair reports whether a relation holds between some element of a and some element of b.
func anyPair[T any](a, b []T, holds func(a, b T) bool) bool {
	return slices.ContainsFunc(a, func(x T) bool {
		return slices.ContainsFunc(b, func(y T) bool { return holds(x, y) })
	})
}

func anyBranchesOffBefore(m, earlier *catalog.Manifest) bool {
	return anyPair(m.Parts(), earlier.Parts(), branchesOffBefore)
}

// branchesOffBefore reports whether m's server left an earlier backup's history before it had
// reached that backup's data.
func branchesOffBefore(m, earlier *catalog.Manifest) bool {
	origin := m.Server.Origin
	if origin == nil || earlier.Position == nil || earlier.Server.Origin == nil {
		return false
	}
	// Two runs that started from one dump have left the same history.
	sameDumpAgain := origin.PreviousReplID != "" && origin.PreviousReplID == earlier.Server.Origin.PreviousReplID &&
		origin.ReplID != earlier.Server.Origin.ReplID
	leftItsHistory := origin.PreviousReplID == earlier.Position.ID || sameDumpAgain
	if !leftItsHistory || origin.BranchOffset >= earlier.Position.Offset {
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

// ExplainRollbacks is the text of the rolled-back alert. It is empty if no rollback is pinned.
func (p Pins) ExplainRollbacks() string {
	var lines []string
	for _, rollback := range p.Rollbacks() {
		lines = append(lines, fmt.Sprintf("%s. That is pinned; `redoubt unpin %s` ends this alert", rollback.Explain(), rollback.Base))
	}
	return strings.Join(lines, "\n")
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
