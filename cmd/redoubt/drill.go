package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"redoubt/agent"
	"redoubt/internal/config"
)

func (c *cli) drillCommand() *cobra.Command {
	var from string
	cmd := &cobra.Command{
		Use:   "drill [ID]",
		Short: "Prove that a backup loads, and time the recovery",
		Long: `Fetch a backup from a target, decrypt it, load it in a throwaway server and compare
its keys with the manifest. With no server here, run the deep check alone.`,
		Example: `  redoubt drill
  redoubt drill --from s3://my-bucket/redis --passphrase-file the-copy-from-the-safe.txt`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: c.completeID,
		Annotations:       showGroups(config.Places, config.Encryption, config.Throwaway, config.Alerts),
		RunE: c.withAgent(func(cmd *cobra.Command, a *agent.Agent, args []string) error {
			id, err := optionalID(args)
			if err != nil {
				return err
			}
			result, err := a.Drill(cmd.Context(), id, from)
			return show(c, result, err, printDrill)
		}),
	}
	cmd.Flags().StringVar(&from, "from", "", "the `PLACE` to fetch from (default: one of the targets)")
	return cmd
}

func printDrill(w io.Writer, r *agent.DrillResult) {
	if !r.Loaded {
		fmt.Fprintf(w, "%s from %s passed the deep check in %.1f s. ", r.ID, r.From, r.FetchSeconds)
		fmt.Fprintln(w, "That is all that was done: there is no server here to load it.")
		return
	}
	fmt.Fprintf(w, "%s from %s loads in %s\n", r.ID, r.From, r.Server)
	printRow(w, "keys", fmt.Sprintf("%d, of which %d are past their expiry", r.Keys, r.Expired))
	if r.Replayed > 0 {
		printRow(w, "journal", fmt.Sprintf("%d later writes are whole; they were read, not loaded", r.Replayed))
	}
	printRow(w, "recovery took", fmt.Sprintf("%.1f s: %.1f s to fetch and check, %.1f s to load",
		r.FetchSeconds+r.LoadSeconds, r.FetchSeconds, r.LoadSeconds))
}
