package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"redoubt/agent"
	"redoubt/internal/config"
)

func (c *cli) enableAOFCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "enable-aof",
		Short: "Switch a live server to AOF, safely",
		Long: `Back up, switch AOF on, wait for its first rewrite, compare the keys, confirm that
writes are appended, and make the setting permanent. If no client writes, one key
named redoubt:probe:* is set and deleted.`,
		Example:     "  redoubt enable-aof --redis redis://admin@127.0.0.1:6379 --redis-password-file admin.txt",
		Args:        cobra.NoArgs,
		Annotations: showGroups(config.Server, config.Places, config.Encryption),
		RunE: c.withAgent(func(cmd *cobra.Command, a *agent.Agent, _ []string) error {
			result, err := a.EnableAOF(cmd.Context())
			return show(c, result, err, printEnableAOF)
		}),
	}
}

func printEnableAOF(w io.Writer, r *agent.EnableAOFResult) {
	if r.AlreadyOn {
		fmt.Fprintln(w, "AOF was already on.")
	} else {
		fmt.Fprintln(w, "AOF is on.")
	}
	printRow(w, "backup", string(r.Backup))
	printRow(w, "keys", fmt.Sprintf("%d before, %d after, %s in the AOF", r.KeysBefore, r.KeysAfter, keysAsDigits(r.KeysInAOF)))
	printRow(w, "writes are appended", yesOrNo(r.Appending))
	printRow(w, "permanent", yesOrNo(r.Permanent))
	for _, step := range r.ToDo {
		fmt.Fprintln(w, "To do:", step)
	}
}

// yesOrNo writes "NO" in capitals, because it needs the user's attention.
func yesOrNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "NO"
}
