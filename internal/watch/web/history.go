package web

import (
	"path/filepath"
	"slices"

	"redoubt/agent"
	"redoubt/retention"
)

const (
	openRows = 5
	// maxRows holds two days of backups every ten minutes, and the daily ones.
	maxRows = 400
)

// history answers "what can I go back to?", newest first.
type history struct {
	// Open has the newest backups and the last full one, Folded the older ones.
	Open, Folded []row
	// Omitted counts those beyond maxRows, which never include a pinned one.
	Omitted int
}

type row struct {
	agent.Listed
	Age, Command string
	Notes        []badge
}

func newHistory(o agent.Overview) (h history) {
	flags := settingFlags(o)
	for i, b := range slices.Backward(o.Backups) {
		into := &h.Folded
		switch newer := len(o.Backups) - 1 - i; {
		case newer < openRows || b.Pin != nil && b.Pin.LastFull:
			into = &h.Open
		case newer >= maxRows && !b.Pinned:
			h.Omitted++
			continue
		}
		command := "redoubt restore " + shellWord(string(b.ID)) + flags + " --dir DIR"
		*into = append(*into, row{b, relativeText(b.Time, o.Now), command, notes(o, b)})
	}
	return h
}

// settingFlags lead another process to the daemon's backups. The name is given
// beside a file too, since a flag or variable may have overridden the file's.
func settingFlags(o agent.Overview) string {
	flags := " --name " + shellWord(o.Name)
	if file := o.ConfigFile; file != "" {
		if absolute, err := filepath.Abs(file); err == nil {
			file = absolute
		}
		flags += " --config " + shellWord(file)
	}
	return flags
}

func notes(o agent.Overview, b agent.Listed) (all []badge) {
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
