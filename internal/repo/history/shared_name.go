package history

import (
	"fmt"
	"slices"
	"time"

	"redoubt/internal/repo/catalog"
)

// OtherServer says why m and an earlier backup seem to be of two unrelated servers. It is
// empty if they do not. It needs the manifests that LookBack lists, and the journal if MayShareName says so.
//
// A restart is not that, since the new run begins after the old run's last backup. Nor is a
// failover, since the two servers share a replication history. Two clusters are unrelated if all
// their shards are.
func (t *Timeline) OtherServer(m *catalog.Manifest) string {
	other := t.previous(m)
	own := originsOf(m)
	takeTurns := anyPair(own, originsOf(t.previous(other)), sameRun)
	ranBeside := takeTurns || anyPair(own, originsOf(other), (*catalog.Origin).RanBeside)
	if !ranBeside || !areUnrelated(m, other) {
		other = t.followedBeside(m)
	}
	if other == nil {
		return ""
	}
	return fmt.Sprintf("two servers seem to share one name: %s is of %s, and %s is of the unrelated server at %s; "+
		"give each its own --name, or the latest backup is that of whichever ran last",
		m.ID, own[0].Address, other.ID, originsOf(other)[0].Address)
}

func sameRun(a, b *catalog.Origin) bool { return a.RunID == b.RunID }

func areUnrelated(a, b *catalog.Manifest) bool {
	own, other := originsOf(a), originsOf(b)
	related := anyPair(own, other, sameRun) || anyPair(own, other, (*catalog.Origin).SharesHistoryWith)
	return len(own) > 0 && len(other) > 0 && !related
}

// MayShareName reports whether m is unrelated to one of the backups before it that have been read.
func (t *Timeline) MayShareName(m *catalog.Manifest) bool {
	return slices.ContainsFunc(Before(t.Backups, m.ID), func(id catalog.ID) bool { return areUnrelated(m, t.Manifests[id]) })
}

// followedBeside finds the backup of an unrelated server whose journal took writes while m's server
// ran, and since the backup before m. It is nil if there is none.
func (t *Timeline) followedBeside(m *catalog.Manifest) *catalog.Manifest {
	own := originOf(m)
	earlier := Before(t.Backups, m.ID)
	if own == nil || len(earlier) == 0 || own.Seen.Unix() <= 0 {
		return nil
	}
	// The server's clock may differ from the agent's, but its uptime does not.
	const margin = 2 * time.Second
	started := m.ID.Time().Add(margin - own.Seen.Sub(own.Started))
	for _, c := range t.Journal {
		base := c.latestBaseThat(func(b *catalog.Manifest) bool { return b.ID < m.ID })
		_, reachesOwn := c.offsetsByReplicationID()[own.ReplID]
		last := c.Segments[len(c.Segments)-1].Segment
		// A write that arrived late may have been made before m's server started.
		wentOn := last.Last.After(started) && !last.Last.Before(earlier[0].Time()) && len(last.Late) == 0
		if wentOn && !reachesOwn && areUnrelated(m, base) {
			return base
		}
	}
	return nil
}
