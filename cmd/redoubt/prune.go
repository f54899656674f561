package main

import (
	"fmt"
	"io"
	"slices"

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
		Annotations: uses(config.Places, config.Retention),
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
		all := slices.DeleteFunc(slices.Clone(r.Decisions), func(d agent.Decision) bool { return d.Place != p.Place })
		shown := slices.DeleteFunc(slices.Clone(all), func(d agent.Decision) bool { return d.Keep })
		switch {
		case p.Error != "":
			fmt.Fprintf(w, "%s: FAILED after removing %d\n", p.Place, p.Removed)
		case r.DryRun:
			fmt.Fprintf(w, "%s: would remove %d of %d copies\n", p.Place, len(shown), len(all))
		default:
			fmt.Fprintf(w, "%s: removed %d of %d copies\n", p.Place, p.Removed, len(all))
		}
		if r.DryRun {
			shown = all
		}
		for _, d := range shown {
			fmt.Fprintf(w, "  %s\t%s/%s\t%s\n", map[bool]string{true: "keep", false: "remove"}[d.Keep], d.Tier, d.ID, oneLine(d.Why))
		}
	}
}
