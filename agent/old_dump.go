package agent

import (
	"redoubt/internal/job/backup"
	"redoubt/internal/redis/source"
	"redoubt/internal/warning"
)

// This file keeps a server's present data from passing for an old dump.

// filesOldDump reports whether a backup stores the file that rdb names, and asks no server.
func (a *Agent) filesOldDump(o BackupOptions) bool { return !o.Time.IsZero() && a.cfg.RDB != "" }

// checkBackdating warns if a snapshot that a server has just made was filed under --time.
func checkBackdating(fresh *backup.Fresh, o BackupOptions) (warnings warning.List) {
	fromServer := fresh.Source != string(source.File)
	if fromServer && !o.Time.IsZero() {
		warnings.Addf("%s holds the server's present data, though --time files it under another date; "+
			"to file an old dump, name it with --rdb", fresh.ID)
	}
	return warnings
}
