package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"redoubt/agent"
	"redoubt/internal/config"
	"redoubt/internal/format/segment"
	"redoubt/internal/human"
)

func (c *cli) listCommand() *cobra.Command {
	var from string
	var deleted bool
	cmd := &cobra.Command{
		Use:   "list",
		Short: "Show which backups exist, and where",
		Long:  "Show the backups in every place, oldest first. It needs no passphrase, and exits 1 if a place could not be asked.",
		Example: `  redoubt list
  redoubt list --from s3://my-bucket/redis --json`,
		Args:        cobra.NoArgs,
		Annotations: showGroups(config.Places),
		RunE: c.withAgent(func(cmd *cobra.Command, a *agent.Agent, _ []string) error {
			backups, err := a.List(cmd.Context(), from, deleted)
			if backups == nil {
				return err
			}
			return show(c, &backups, err, printList)
		}),
	}
	cmd.Flags().StringVar(&from, "from", "", "only this `PLACE`: local, a target's name, a URL or a directory")
	cmd.Flags().BoolVar(&deleted, "deleted", false, "also look behind the delete markers of versioned buckets")
	return cmd
}

func printList(w io.Writer, backups *[]agent.Listed) {
	if len(*backups) == 0 {
		fmt.Fprintln(w, "No backups found.")
		return
	}
	fmt.Fprintln(w, "ID\tDATA AS OF\tKEYS\tSIZE\tTIERS\tPLACES")
	for _, b := range *backups {
		printListed(w, b)
	}
	printJournalWindows(w, agent.Windows(*backups))
}

func printListed(w io.Writer, b agent.Listed) {
	fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%s", b.ID, timeAndAgeText(b.DataTime), keysAsDigits(b.Keys),
		human.Size(b.StoredSize), human.List(b.Tiers), human.List(b.Places))
	if b.Shards > 0 {
		fmt.Fprintf(w, "  [%d shards]", b.Shards)
	}
	if b.Pinned {
		fmt.Fprintf(w, "  [pinned: %s]", collapseSpaces(b.Pin.String()))
	}
	if b.Problem != "" {
		fmt.Fprintf(w, "  [%s]", collapseSpaces(b.Problem))
	}
	if b.RolledBack {
		fmt.Fprint(w, "  [the server went back to older data before this backup]")
	}
	if b.SharedName {
		fmt.Fprintf(w, "  [of %s, which is not the server of the backup before]", collapseSpaces(b.Server))
	}
	if b.WrongDataDir != "" {
		fmt.Fprintf(w, "  [of files that are not the server's own: %s]", collapseSpaces(b.WrongDataDir))
	}
	if !b.GapSince.IsZero() {
		fmt.Fprintf(w, "  [ends a gap in the journal since %s]", zonedTimeText(b.GapSince))
	}
	fmt.Fprintln(w)
}

func printJournalWindows(w io.Writer, windows []agent.Window) {
	for i, window := range windows {
		if i > 0 {
			fmt.Fprintln(w, "Then the journal has a gap.")
		}
		fmt.Fprintf(w, "\nAny second from %s to %s can be restored, with --at.\n",
			zonedTimeText(window.From), zonedTimeText(window.To))
		for _, flush := range window.Flushes {
			fmt.Fprintf(w, "  %s\n", flushText(flush))
		}
	}
}

func flushText(f segment.Flush) string {
	if f.Command == "FLUSHDB" {
		return fmt.Sprintf("FLUSHDB of database %d at %s", f.DB, zonedTimeText(f.Time))
	}
	return f.Command + " at " + zonedTimeText(f.Time)
}
