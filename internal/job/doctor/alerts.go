package doctor

import (
	"context"
	"fmt"

	"redoubt/internal/diagnosis"
	"redoubt/internal/usage"
	"redoubt/internal/watch/alert"
)

const fixAlerts = "docs/alerts.md has each receiver's settings"

// Receivers judges the receivers of alerts, and with test sends each a test alert.
// unusable has an error for each receiver that the notifier had to leave out.
func Receivers(ctx context.Context, n *alert.Notifier, unusable []error, test bool) (checks diagnosis.List) {
	for _, err := range unusable {
		checks.Fail("alerts", err.Error(), fixAlerts)
	}
	noneSet := len(n.Receivers)+len(unusable) == 0
	switch {
	case noneSet && test:
		checks.Fail("alerts", "there is no receiver to test", fixAlerts)
	case noneSet:
		checks.Warn("alerts", "there is no receiver, so nobody hears of a failure", fixAlerts)
	case test:
		for i, err := range n.Test(ctx) {
			checks.Try("alerts", err, n.Receivers[i].String()+" took a test alert", fixAlerts)
		}
	default:
		checks.OK("alerts", fmt.Sprintf("%d receivers are set; --test-alert tries them", len(n.Receivers)))
	}
	return checks
}

// Heartbeat judges what came of reading the heartbeat's URL.
func Heartbeat(url string, err error) (checks diagnosis.List) {
	switch {
	case usage.Is(err):
		checks.Fail("heartbeat", err.Error(), fixAlerts)
	case url == "":
		checks.Warn("heartbeat", "a dead agent cannot raise an alert", "set heartbeat, or run `redoubt status` from another machine")
	}
	return checks
}
