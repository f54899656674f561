package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"redoubt/agent"
	"redoubt/internal/config"
)

func (c *cli) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Check that every place has recent data, and alert if not",
		Long: `Exit 1, and alert, if any place's newest data is older than --max-age or the place
cannot be asked. Run it from another machine, so that a dead agent is noticed: it
needs read access to the targets, and no passphrase.

It also exits 1 while an alert about the data, such as shrunk or damaged, is open
on this machine, or the places record a loss, a rollback or a shared name.`,
		Example: `  redoubt status
  redoubt status --target s3://my-bucket/redis --max-age 3h --alert-webhook https://alerts.example.com/hook`,
		Args:        cobra.NoArgs,
		Annotations: showGroups(config.Places, config.Alerts),
		RunE: c.withAgent(func(cmd *cobra.Command, a *agent.Agent, _ []string) error {
			result, err := a.Status(cmd.Context())
			return show(c, result, err, printStatus)
		}),
	}
}

func printStatus(w io.Writer, r *agent.StatusResult) {
	fmt.Fprintln(w, "STATE\tPLACE\tNEWEST\tDATA AS OF\tBACKUPS")
	for _, p := range r.Places {
		state := "STALE"
		if p.OK {
			state = "ok"
		}
		if p.Newest == "" {
			fmt.Fprintf(w, "%s\t%s\t-\t-\t%d\n", state, p.Place, p.Backups)
		} else {
			fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%d\n", state, p.Place, p.Newest, timeAndAgeText(p.DataTime), p.Backups)
		}
	}
	for _, e := range r.Alerts {
		subject := collapseSpaces(string(e.Kind) + " " + e.Place)
		fmt.Fprintf(w, "Open alert since %s: %s: %s\n", timeAndAgeText(e.Since), subject, collapseSpaces(e.Message))
	}
}
