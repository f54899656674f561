package web

import (
	"slices"
	"strings"

	"redoubt/internal/repo"
	"redoubt/internal/repo/workdir"
)

// level says how good a state is. The page gives each level a shape and a colour.
type level string

const (
	good    level = "good"
	warning level = "warning"
	bad     level = "bad"
	idle    level = "idle"
)

// badge is a state in a word or two.
type badge struct {
	Level level
	Text  string
}

// view is all that the template needs. It has a field for each section of the page.
type view struct {
	Overview
	Verdict        verdict
	Tasks          []taskView
	ChartWindows   []chartWindow
	PlaceRows      []placeView
	Plots          []plot
	JournalWindows []journalWindow
	BackupList     backupList
}

type taskView struct {
	workdir.Runs
	Title string
	State badge
}

type placeView struct {
	workdir.PlaceStatus
	State  badge
	Strips []strip
}

func newView(o Overview) view {
	windows := chartWindowsAt(o.Now)
	var places []placeView
	for _, p := range o.Places {
		places = append(places, placeView{
			PlaceStatus: p.Status,
			State:       placeBadge(p),
			Strips:      timeline(windows, o.Backups, p),
		})
	}
	return view{
		Overview:       o,
		Verdict:        newVerdict(o),
		Tasks:          newTasks(o),
		ChartWindows:   windows,
		PlaceRows:      places,
		Plots:          newPlots(windows, o.Backups),
		JournalWindows: newJournalWindows(o),
		BackupList:     newBackupList(o),
	}
}

func newTasks(o Overview) []taskView {
	tasks := []taskView{
		newTask("Last backup", o.Backup),
		newTask("Last scrub", o.Scrub),
		newTask("Last restore drill", o.Drill),
	}
	if len(o.Windows) > 0 || !o.JournalDrill.Last.IsZero() {
		tasks = append(tasks, newTask("Last journal drill", o.JournalDrill))
	}
	return tasks
}

func newTask(title string, r workdir.Runs) taskView {
	switch {
	case r.Last.IsZero():
		return taskView{r, title, badge{idle, "Not yet run"}}
	case r.Failed:
		return taskView{r, title, badge{bad, "Failed"}}
	}
	return taskView{r, title, badge{good, "Succeeded"}}
}

func placeBadge(p workdir.PlaceState) badge {
	s := p.Status
	switch {
	case !s.Reachable:
		return badge{bad, "Not reached"}
	case s.OK && s.Newest == "":
		return badge{idle, "Empty"}
	case s.Newest == "":
		return badge{bad, "No usable backup"}
	case !s.OK:
		return badge{bad, "Stale"}
	case len(p.Scrub.Damaged) > 0:
		return badge{warning, "Damaged copies"}
	case p.Ship.Failed:
		return badge{warning, "Shipping failed"}
	}
	return badge{good, "Fresh"}
}

// damagedIn reports whether a scrub of the place found a copy of the backup damaged or missing.
func damagedIn(p workdir.PlaceState, b repo.Listed) bool {
	return slices.ContainsFunc(p.Scrub.Damaged, func(name string) bool {
		return strings.HasPrefix(name, string(b.ID)+"/")
	})
}
