package history

import (
	"fmt"
	"time"

	"redoubt/internal/repo/catalog"
)

// This file is about backups that were stored though they may not hold the current data.

// InDoubt reports whether a backup was marked, when it was made, as not the current data.
func InDoubt(m *catalog.Manifest) bool {
	return m != nil && (m.Server.WrongDataDir != nil || IsCutOffPrimary(m))
}

// LastGood is the newest backup before id that is not in doubt, or empty. It needs the
// manifests from id back to that backup.
func (t *Timeline) LastGood(id catalog.ID) catalog.ID {
	for _, earlier := range Before(t.Backups, id) {
		m := t.Manifests[earlier]
		if m != nil && !InDoubt(m) {
			return earlier
		}
	}
	return ""
}

// PinLastGood is the pin for the last good backup before m, which also keeps the journal up
// to the next backup. It is nil if there is no such backup.
func (t *Timeline) PinLastGood(m *catalog.Manifest, reason string, until time.Time) Pins {
	good := t.LastGood(m.ID)
	later := t.After(good)
	if good == "" || len(later) == 0 {
		return nil
	}
	next := later[len(later)-1]
	return Pins{good: {Reason: reason, Until: until, ShrunkAt: next.Time()}}
}

// WrongDataDir says why a backup is not of the server's own files. It is empty if it may be.
func WrongDataDir(m *catalog.Manifest) string {
	wrong := m.Server.WrongDataDir
	if wrong == nil {
		return ""
	}
	return fmt.Sprintf("%s is of files in %s that are not the server's own: %s; correct --data-dir or --rdb", m.ID, wrong.Dir, wrong.Reason)
}

// ExplainWrongDataDir is WrongDataDir with the way to the last good backup.
func (t *Timeline) ExplainWrongDataDir(m *catalog.Manifest) string {
	problem := WrongDataDir(m)
	good := t.LastGood(m.ID)
	if problem == "" || good == "" {
		return problem
	}
	return fmt.Sprintf("%s. `redoubt restore %s` gives the last backup before that mistake", problem, good)
}
