package web

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"redoubt/agent"
	"redoubt/internal/watch/alert"
	"redoubt/retention"
)

// verdict answers "am I safe?".
type verdict struct {
	badge
	Reason string
}

// judge calls it a risk when no recent backup can be trusted, and asks for
// attention when one can but something else is wrong.
func judge(o agent.Overview) verdict {
	var fresh []string
	var newest, newestFresh time.Time
	for _, p := range o.Places {
		s := p.Status
		if s.DataTime.After(newest) {
			newest = s.DataTime
		}
		if s.OK && s.Reachable && s.Newest != "" {
			fresh = append(fresh, s.Place)
			if s.DataTime.After(newestFresh) {
				newestFresh = s.DataTime
			}
		}
	}
	atRisk := badge{bad, "At risk"}
	switch {
	case newest.IsZero():
		return verdict{badge{bad, "Not protected"}, "No place is known to hold a usable backup."}
	case len(fresh) == 0:
		return verdict{atRisk, "No place that can be reached holds fresh data. The newest known data is from " + relativeText(newest, o.Now) + "."}
	}
	for _, a := range o.Alerts {
		if doubt := doubts[a.Kind]; doubt != "" && a.Place == "" {
			return verdict{atRisk, doubt}
		}
	}
	held := fmt.Sprintf("The newest data is from %s. Fresh backups are in %s.", relativeText(newestFresh, o.Now), strings.Join(fresh, ", "))
	if flaw := firstFlaw(o); flaw != "" {
		return verdict{badge{warning, "Needs attention"}, flaw + " " + held}
	}
	return verdict{badge{good, "Protected"}, held}
}

// doubts are the alerts that put even a recent backup in question.
var doubts = map[alert.Kind]string{
	alert.Shrunk:      "The number of keys has collapsed. The backup to go back to may be the pinned one, not the newest.",
	alert.DrillFailed: "The last restore drill failed, so the backups may not load.",
	alert.Stale:       "The last backup holds old data.",
}

func firstFlaw(o agent.Overview) string {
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
	case slices.ContainsFunc(o.Backups, func(b agent.Listed) bool { return b.Problem != "" }):
		return "Some backups have a copy that is of no use."
	case slices.ContainsFunc(o.Backups, func(b agent.Listed) bool { return retention.InFuture(b.Time, o.Now) }):
		return "Some backups are dated in the future; check the clocks."
	case len(o.Places) == 1:
		return "There is no target, so losing the local store loses every backup."
	}
	return ""
}
