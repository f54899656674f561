package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"redoubt/agent"
	"redoubt/internal/config"
	"redoubt/internal/human"
)

func (c *cli) restoreCommand() *cobra.Command {
	var o agent.RestoreOptions
	cmd := &cobra.Command{
		Use:   "restore [ID] (--dir DIR | --output FILE | --into URL)",
		Short: "Get a backup back, verified to the last byte",
		Long: `Restore the latest data, the data as of --at or --before-flush, or the snapshot with
that ID. All but the last replay the journal, where there is one.

For --dir, stop the server first; its old data is kept aside. --into writes keys
into a running server or cluster. Nothing is touched until the whole backup has
been verified.`,
		Example: `  redoubt restore --dir /var/lib/redis
  redoubt restore --at "2h ago" --output dump.rdb
  redoubt restore --into redis://staging:6379 --match "user:*" --dry-run
  redoubt restore --from s3://my-bucket/redis --passphrase-file pass.txt --dir /data
  redoubt restore --from old-backup.rdb.gpg --dir /var/lib/redis --force`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: c.completeID,
		Annotations:       showGroups(config.Places, config.Encryption, config.Server, config.Throwaway),
		RunE: c.withAgent(func(cmd *cobra.Command, a *agent.Agent, args []string) error {
			id, err := optionalID(args)
			if err != nil {
				return err
			}
			o.ID = id
			if err := checkRestoreFlags(cmd.Flags(), o); err != nil {
				return err
			}
			result, err := a.Restore(cmd.Context(), o)
			return show(c, result, err, func(w io.Writer, r *agent.RestoreResult) { printRestore(w, r, o) })
		}),
	}
	addRestoreFlags(cmd.Flags(), &o)
	return cmd
}

func printRestore(w io.Writer, r *agent.RestoreResult, o agent.RestoreOptions) {
	if r.Skipped != "" {
		fmt.Fprintf(w, "Nothing restored: %s.\n", r.Skipped)
		return
	}
	var verb string
	switch {
	case r.DryRun:
		verb = "Would restore"
	case r.Restored:
		verb = "Restored"
	default:
		verb = "Did NOT fully restore"
	}
	fmt.Fprintf(w, "%s %s\n", verb, strings.TrimSpace(string(r.ID)+" from "+r.From))
	if !o.At.IsZero() && !r.TokenUsed {
		printRow(w, "asked for", zonedTimeText(o.At))
	}
	printRow(w, "data as of", timeAndAgeText(r.DataTime))
	if r.Replayed > 0 {
		printRow(w, "replayed", fmt.Sprintf("%d writes from the journal", r.Replayed))
	}
	if o.BeforeFlush && !r.TokenUsed {
		printRow(w, "stops before", flushText(*r.Flush))
	}
	if r.Into != nil {
		printInto(w, r.Into, r.DryRun)
		return
	}
	if r.Keys != nil {
		printRow(w, "keys", fmt.Sprintf("%d, of which %d expire on load", *r.Keys, r.Expired))
	}
	printRow(w, "oldest server", r.OldestServer)
	printRow(w, "needs modules", human.List(r.Modules))
	printRow(w, "wrote", human.List(r.Files))
	printRow(w, "old data is in", r.KeptAside)
	if r.TokenUsed {
		fmt.Fprintln(w, "The --once token was used before, so this restore acted as --if-empty, and ignored any ID, --at or --before-flush.")
	}
	for _, note := range r.Notes {
		fmt.Fprintln(w, note)
	}
}
