package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"redoubt/agent"
	"redoubt/internal/config"
	"redoubt/internal/human"
)

func (c *cli) backupCommand() *cobra.Command {
	var o agent.BackupOptions
	cmd := &cobra.Command{
		Use:   "backup",
		Short: "Take one backup, ship it, verify it and prune",
		Example: `  redoubt backup --passphrase-file pass.txt --target s3://my-bucket/redis
  redoubt backup --rdb old/dump.rdb --time "2026-11-30 23:00"`,
		Args:        cobra.NoArgs,
		Annotations: showGroups(config.Server, config.Places, config.Encryption, config.Retention, config.Alerts),
		RunE: c.withAgent(func(cmd *cobra.Command, a *agent.Agent, _ []string) error {
			result, err := a.Backup(cmd.Context(), o)
			return show(c, result, err, func(w io.Writer, r *agent.BackupResult) {
				printBackup(w, r)
				if !o.Time.IsZero() {
					fmt.Fprintln(w, "Filed under", zonedTimeText(o.Time))
				}
			})
		}),
	}
	cmd.Flags().Var(timeFlag(&o.Time), "time", "file the dump that --rdb names under this date")
	cmd.Flags().BoolVar(&o.NoPrune, "no-prune", false, "remove nothing")
	return cmd
}

func printBackup(w io.Writer, r *agent.BackupResult) {
	if r.Standby {
		fmt.Fprintln(w, "No backup: the server is a replica, and role is primary.")
		return
	}
	fmt.Fprintf(w, "Backup %s: %s keys, %s, stored in %s\n",
		r.ID, keysAsDigits(r.Keys), human.Size(r.Size), human.Size(r.StoredSize))
	printCopies(w, r)
	for _, place := range r.Skipped {
		fmt.Fprintf(w, "  skipped\t%s\tits tiers already have a backup for this period\n", place)
	}
	if r.Shards > 0 {
		fmt.Fprintf(w, "It is a set of %d shards, with all slots.\n", r.Shards)
	}
}

// printCopies prints a line for each place that the backup was sent to.
func printCopies(w io.Writer, r *agent.BackupResult) {
	removed := map[string]int{}
	for _, p := range r.Pruned {
		removed[p.Place] = p.Removed
	}
	for _, s := range r.Copies {
		if !s.OK {
			fmt.Fprintf(w, "  FAILED\t%s\t%s\n", s.Place, collapseSpaces(s.Error))
			continue
		}
		fmt.Fprintf(w, "  ok\t%s\t%s; SHA-1 checked by %s", s.Place, human.List(s.Tiers), s.VerifiedBy)
		if s.CaughtUp > 0 {
			fmt.Fprintf(w, "; caught up %d", s.CaughtUp)
		}
		if n := removed[s.Place]; n > 0 {
			fmt.Fprintf(w, "; pruned %d", n)
		}
		fmt.Fprintln(w)
	}
}
