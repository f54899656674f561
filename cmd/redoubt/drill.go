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
		Short: "Prove that a backup loads and that the journal replays",
		Long: `Fetch a backup from a target, decrypt it, load it in a throwaway server and compare
its keys with the manifest. With no server here, run the deep check alone.

If there is a journal, replay it from one snapshot to the next, and compare every key,
value and expiry with that snapshot.`,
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
	printRow(w, "recovery took", fmt.Sprintf("%.1f s: %.1f s to fetch and check, %.1f s to load",
		r.FetchSeconds+r.LoadSeconds, r.FetchSeconds, r.LoadSeconds))
	if r.Replayed > 0 {
		printRow(w, "later writes", fmt.Sprintf("%d replay without an error; no snapshot can judge them yet", r.Replayed))
	}
	if r.Journal != nil {
		printProof(w, r.Journal)
	}
}

func printProof(w io.Writer, p *agent.JournalProof) {
	if p.Wrong == 0 {
		printRow(w, "journal", fmt.Sprintf("%d writes on %s give the same %d keys, values and expiries as %s", p.Writes, p.From, p.Keys, p.To))
		return
	}
	printRow(w, "journal", fmt.Sprintf("%d writes on %s do NOT give the data of %s", p.Writes, p.From, p.To))
	for _, d := range p.Differences {
		where := fmt.Sprintf("in database %d", d.DB)
		if d.DB < 0 {
			where = "(a function library)"
		}
		fmt.Fprintf(w, "  %s\t%q %s\n", d.Change, d.Key, where)
	}
	if unnamed := p.Wrong - int64(len(p.Differences)); unnamed > 0 {
		printRow(w, "and", fmt.Sprintf("%d more", unnamed))
	}
}
