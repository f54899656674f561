package web

import (
	"path/filepath"
	"slices"

	"redoubt/internal/repo"
	"redoubt/retention"
)

const (
	// openRows is how many of the newest backups are shown without a click.
	openRows = 5
	// maxRows is enough for two days of backups every ten minutes, plus the daily backups.
	maxRows = 400
)

// backupList is the page's list of the backups that can be restored, newest first.
type backupList struct {
	// Open has the newest backups, and the backup that is pinned as the last full one.
	Open []backupRow
	// Folded has the older backups, which are shown after a click.
	Folded []backupRow
	// Omitted counts the backups beyond maxRows. A pinned backup is never omitted.
	Omitted int
}

type backupRow struct {
	repo.Listed
	Age, Command string
	Notes        []badge
}

func newBackupList(o Overview) backupList {
	var list backupList
	flags := settingFlags(o)
	for i, b := range slices.Backward(o.Backups) {
		newerBackups := len(o.Backups) - 1 - i
		isLastFull := b.Pin != nil && b.Pin.LastFull
		switch {
		case newerBackups < openRows || isLastFull:
			list.Open = append(list.Open, newBackupRow(o, b, flags))
		case newerBackups < maxRows || b.Pinned:
			list.Folded = append(list.Folded, newBackupRow(o, b, flags))
		default:
			list.Omitted++
		}
	}
	return list
}

func newBackupRow(o Overview, b repo.Listed, flags string) backupRow {
	return backupRow{
		Listed:  b,
		Age:     relativeText(b.Time, o.Now),
		Command: "redoubt restore " + shellWord(string(b.ID)) + flags + " --dir DIR",
		Notes:   backupNotes(o, b),
	}
}

// settingFlags returns the flags that let another process find the daemon's backups.
// It gives --name even beside --config, because a flag or a variable may have
// overridden the name in the file.
func settingFlags(o Overview) string {
	flags := " --name " + shellWord(o.Name)
	if file := o.ConfigFile; file != "" {
		if absolute, err := filepath.Abs(file); err == nil {
			file = absolute
		}
		flags += " --config " + shellWord(file)
	}
	return flags
}

// backupNotes lists what is wrong or unusual about a backup.
func backupNotes(o Overview, b repo.Listed) (all []badge) {
	if b.Problem != "" {
		all = append(all, badge{bad, b.Problem})
	}
	for _, p := range o.Places {
		if damagedIn(p, b) {
			all = append(all, badge{bad, "Damaged or missing in " + p.Status.Place})
		}
	}
	if retention.InFuture(b.Time, o.Now) {
		all = append(all, badge{warning, "Dated in the future"})
	}
	if !b.DataTime.IsZero() && retention.InFuture(b.Time, b.DataTime) {
		all = append(all, badge{warning, "Its data is from " + clockText(b.DataTime)})
	}
	return all
}
