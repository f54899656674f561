package web

import (
	"slices"
	"strings"

	"redoubt/agent"
)

// level is how good something is. The page gives each a shape and a colour.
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

// view is all that the template needs: one field for each of its sections.
type view struct {
	agent.Overview
	Verdict verdict
	Tasks   []taskView
	Windows []window
	Lanes   []placeView
	Plots   []plot
	Reaches []reach
	History history
}

type taskView struct {
	agent.Runs
	Title string
	State badge
}

type placeView struct {
	agent.PlaceStatus
	State  badge
	Strips []strip
}

func newView(o agent.Overview) view {
	v := view{
		Overview: o, Verdict: judge(o), Windows: windowsAt(o.Now), History: newHistory(o), Reaches: newReaches(o),
		Tasks: []taskView{newTask("Last backup", o.Backup), newTask("Last scrub", o.Scrub), newTask("Last restore drill", o.Drill)},
	}
	for _, p := range o.Places {
		v.Lanes = append(v.Lanes, placeView{p.Status, placeBadge(p), timeline(v.Windows, o.Backups, p)})
	}
	v.Plots = plots(v.Windows, o.Backups)
	return v
}

func newTask(title string, r agent.Runs) taskView {
	switch {
	case r.Last.IsZero():
		return taskView{r, title, badge{idle, "Not yet run"}}
	case r.Failed:
		return taskView{r, title, badge{bad, "Failed"}}
	}
	return taskView{r, title, badge{good, "Succeeded"}}
}

func placeBadge(p agent.PlaceState) badge {
	switch s := p.Status; {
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

// damagedIn reports whether a scrub found a copy of b damaged or missing there.
func damagedIn(p agent.PlaceState, b agent.Listed) bool {
	return slices.ContainsFunc(p.Scrub.Damaged, func(name string) bool { return strings.HasPrefix(name, string(b.ID)+"/") })
}
