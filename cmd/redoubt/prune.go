package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"redoubt/agent"
	"redoubt/internal/config"
)

func (c *cli) pruneCommand() *cobra.Command {
	var dryRun bool
	cmd := &cobra.Command{
		Use:   "prune",
		Short: "Remove the backups that retention no longer keeps",
		Long: `Apply retention in every place. Unlike the prune that follows each backup, this
also removes what lies before a long gap, so check the clock first.`,
		Example: `  redoubt prune --dry-run
  redoubt prune --keep-daily 30d`,
		Args:        cobra.NoArgs,
		Annotations: showGroups(config.Places, config.Retention),
		RunE: c.withAgent(func(cmd *cobra.Command, a *agent.Agent, _ []string) error {
			result, err := a.Prune(cmd.Context(), dryRun)
			return show(c, result, err, printPrune)
		}),
	}
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show each decision and its reason, and remove nothing")
	return cmd
}

func printPrune(w io.Writer, r *agent.PruneResult) {
	for _, p := range r.Places {
		all, removals := decisionsIn(p.Place, r.Decisions)
		switch {
		case p.Error != "":
			fmt.Fprintf(w, "%s: FAILED after removing %d\n", p.Place, p.Removed)
		case r.DryRun:
			fmt.Fprintf(w, "%s: would remove %d of %d copies\n", p.Place, len(removals), len(all))
		default:
			fmt.Fprintf(w, "%s: removed %d of %d copies\n", p.Place, p.Removed, len(all))
		}
		if r.DryRun {
			printDecisions(w, all)
		} else {
			printDecisions(w, removals)
		}
	}
}

// decisionsIn returns all decisions about one place, and those that remove a copy.
func decisionsIn(place string, decisions []agent.Decision) (all, removals []agent.Decision) {
	for _, d := range decisions {
		if d.Place != place {
			continue
		}
		all = append(all, d)
		if !d.Keep {
			removals = append(removals, d)
		}
	}
	return all, removals
}

func printDecisions(w io.Writer, decisions []agent.Decision) {
	for _, d := range decisions {
		action := "remove"
		if d.Keep {
			action = "keep"
		}
		fmt.Fprintf(w, "  %s\t%s/%s\t%s\n", action, d.Tier, d.ID, collapseSpaces(d.Why))
	}
}
