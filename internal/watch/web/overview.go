package web

import (
	"time"

	"redoubt/internal/repo"
	"redoubt/internal/repo/history"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/watch/alert"
)

// Overview is what a daemon knows, for its status page and its metrics.
type Overview struct {
	Name, Version string
	// ConfigFile is empty if the settings come from flags and variables alone.
	ConfigFile string
	Now        time.Time
	Schedule   string
	// NextBackup is zero if none is scheduled.
	NextBackup           time.Time
	Backup, Scrub, Drill workdir.Runs
	// JournalDrill compares a replay with a snapshot, and Unpack reads a new backup back.
	JournalDrill, Unpack workdir.Runs
	// Places has the local store first.
	Places []workdir.PlaceState
	// Backups are sorted oldest first.
	Backups []repo.Listed
	// Windows are the local journal's, oldest first.
	Windows []history.Window
	// Following says that the server's writes are arriving.
	Following bool
	// JournalLag has the places that take the journal. It is nil if no journal is kept.
	JournalLag map[string]time.Duration
	Alerts     []alert.Event
}
