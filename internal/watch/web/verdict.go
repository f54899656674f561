package web

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"redoubt/internal/repo"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/watch/alert"
	"redoubt/retention"
)

// verdict is the headline of the page. It says whether the data is protected, and why.
type verdict struct {
	badge
	Reason string
}

// newVerdict says "At risk" when no recent backup can be trusted. It says "Needs
// attention" when a recent backup can be trusted but something else is wrong.
func newVerdict(o Overview) verdict {
	newest := newestDataTime(o.Places)
	if newest.IsZero() {
		return verdict{badge{bad, "Not protected"}, "No place is known to hold a usable backup."}
	}

	atRisk := badge{bad, "At risk"}
	fresh := freshPlaces(o.Places)
	if len(fresh) == 0 {
		age := relativeText(newest, o.Now)
		return verdict{atRisk, "No place that can be reached holds fresh data. The newest known data is from " + age + "."}
	}
	for _, a := range o.Alerts {
		concernsAllBackups := a.Place == "" || a.Kind == alert.DrillFailed
		if reason := atRiskReasons[a.Kind]; reason != "" && concernsAllBackups {
			return verdict{atRisk, reason}
		}
	}

	summary := freshSummary(fresh, o.Now)
	if problem := firstProblem(o); problem != "" {
		return verdict{badge{warning, "Needs attention"}, problem + " " + summary}
	}
	return verdict{badge{good, "Protected"}, summary}
}

func newestDataTime(places []workdir.PlaceState) time.Time {
	var newest time.Time
	for _, p := range places {
		if p.Status.DataTime.After(newest) {
			newest = p.Status.DataTime
		}
	}
	return newest
}

// freshPlaces returns the places that can be reached and hold a recent backup.
func freshPlaces(places []workdir.PlaceState) []workdir.PlaceState {
	var fresh []workdir.PlaceState
	for _, p := range places {
		hasRecentBackup := p.Status.OK && p.Status.Newest != ""
		if hasRecentBackup && p.Status.Reachable {
			fresh = append(fresh, p)
		}
	}
	return fresh
}

func freshSummary(fresh []workdir.PlaceState, now time.Time) string {
	var names []string
	for _, p := range fresh {
		names = append(names, p.Status.Place)
	}
	age := relativeText(newestDataTime(fresh), now)
	return fmt.Sprintf("The newest data is from %s. Fresh backups are in %s.", age, strings.Join(names, ", "))
}

// atRiskReasons explains the alerts which mean that even a recent backup cannot be trusted.
var atRiskReasons = map[alert.Kind]string{
	alert.Shrunk:      "The number of keys has collapsed. The backup to go back to may be the pinned one, not the newest.",
	alert.RolledBack:  "The server went back to older data. The lost writes are kept with the pinned backup.",
	alert.SharedName:  "Two servers seem to back up under this name, so the newest backup may be the other server's.",
	alert.Unreadable:  "A new backup did not unpack, so the newest backups may be of no use.",
	alert.DrillFailed: "The last restore drill failed, so the backups may not load, or the journal may give wrong data.",
	alert.Stale:       "The last backup holds old data.",

	alert.WrongDataDir: "The newest backup is of files that are not the server's own. The last good backup is pinned.",
}

// firstProblem describes the most important thing that is wrong. It is empty if nothing is.
func firstProblem(o Overview) string {
	if o.Backup.Failed {
		return "The last backup failed."
	}
	for _, p := range o.Places {
		if state := placeBadge(p); state.Level == bad || state.Level == warning {
			return fmt.Sprintf("Trouble at %s: %s.", p.Status.Place, strings.ToLower(state.Text))
		}
	}
	switch {
	case len(o.Alerts) > 0:
		return countText(len(o.Alerts), "open alert") + "."
	case o.Drill.Failed:
		return "The last restore drill failed."
	case o.Scrub.Failed:
		return "The last scrub failed."
	case slices.ContainsFunc(o.Backups, func(b repo.Listed) bool { return b.Problem != "" }):
		return "Some backups have a copy that is of no use."
	case slices.ContainsFunc(o.Backups, func(b repo.Listed) bool { return retention.InFuture(b.Time, o.Now) }):
		return "Some backups are dated in the future; check the clocks."
	case len(o.Places) == 1:
		return "There is no target, so losing the local store loses every backup."
	}
	return ""
}
