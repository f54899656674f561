package history

import (
	"slices"
	"time"

	"redoubt/internal/repo/catalog"
)

// This file is about old primaries that went on taking writes after a failover.

// IsCutOffPrimary reports whether a backup is of a primary that had lost its replicas and Sentinels.
func IsCutOffPrimary(m *catalog.Manifest) bool {
	return m != nil && m.Server.CutOff && m.Server.Role == "master"
}

// CutOffServer describes the server of a backup that is marked as cut off.
func CutOffServer(m *catalog.Manifest) string {
	if IsCutOffPrimary(m) {
		return "a primary that had lost its replicas and Sentinels"
	}
	return "a replica that had lost its primary"
}

// SuccessorOf is the last good backup before id, if id is of a primary that was cut off, and
// that backup is of the server that had replaced it. It is empty otherwise. It needs the
// manifests that LastGood does.
func (t *Timeline) SuccessorOf(id catalog.ID) catalog.ID {
	m := t.Manifests[id]
	if !IsCutOffPrimary(m) || m.Server.Origin == nil {
		return ""
	}
	good := t.LastGood(id)
	origin := originOf(t.Manifests[good])
	if origin == nil || !origin.Succeeds(m.Server.Origin) {
		return ""
	}
	return good
}

// superseded lists the chains that went on in a replication history after the snapshot's
// server, or a forerunner of it, had taken over from that history.
func (j Journal) superseded(snapshot *catalog.Manifest) (chains []*Chain) {
	endedBy := j.formerHistories(snapshot)
	for _, c := range j {
		ended, isFormer := endedBy[c.lastHistory().ID]
		if isFormer && c.Last().After(ended) && !c.passesThrough(snapshot.ID) {
			chains = append(chains, c)
		}
	}
	return chains
}

// formerHistories maps each replication ID that led to a snapshot's own to the time of the first
// known backup of its successor.
func (j Journal) formerHistories(snapshot *catalog.Manifest) map[string]time.Time {
	firstOf := map[string]*catalog.Manifest{}
	backups := []*catalog.Manifest{snapshot}
	for _, c := range j {
		backups = slices.Concat(backups, c.Bases)
	}
	for _, m := range backups {
		origin := originOf(m)
		if origin == nil || origin.PreviousReplID == "" {
			continue
		}
		first := firstOf[origin.ReplID]
		if first == nil || m.ID < first.ID {
			firstOf[origin.ReplID] = m
		}
	}

	endedBy := map[string]time.Time{}
	origin := originOf(snapshot)
	for origin != nil && firstOf[origin.ReplID] != nil {
		first := firstOf[origin.ReplID]
		delete(firstOf, origin.ReplID) // Manifests that name each other must not make this loop for ever.
		former := first.Server.Origin.PreviousReplID
		endedBy[former] = first.ID.Time()
		origin = originOf(firstOf[former])
	}
	return endedBy
}

// ReplacedBefore is the backup before m, if that is of a server which had already taken over from
// m's server. It is empty otherwise. It needs the manifests that LookBack lists.
func (t *Timeline) ReplacedBefore(m *catalog.Manifest) catalog.ID {
	previous := t.previous(m)
	own := originOf(m)
	other := originOf(previous)
	if own == nil || other == nil || !other.Succeeds(own) {
		return ""
	}
	return previous.ID
}
