package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"redoubt/agent"
	"redoubt/internal/config"
	"redoubt/internal/human"
)

func (c *cli) verifyCommand() *cobra.Command {
	var from string
	var repair bool
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Re-check the bytes of every copy, and mend them",
		Long: `Hash every copy where it lives, and look for copies that a place should have. It
needs no passphrase, and exits 1 while any finding is left.`,
		Example: `  redoubt verify
  redoubt verify --repair`,
		Args:        cobra.NoArgs,
		Annotations: showGroups(config.Places, config.Retention, config.Alerts),
		RunE: c.withAgent(func(cmd *cobra.Command, a *agent.Agent, _ []string) error {
			result, err := a.Verify(cmd.Context(), from, repair)
			return show(c, result, err, printVerify)
		}),
	}
	cmd.Flags().StringVar(&from, "from", "", "only this `PLACE`: local, a target's name, a URL or a directory")
	cmd.Flags().BoolVar(&repair, "repair", false, "mend damaged and missing copies from good ones")
	return cmd
}

func printVerify(w io.Writer, r *agent.VerifyResult) {
	repaired := 0
	for _, f := range r.Findings {
		state := string(f.Fault)
		if f.Repaired {
			state += ", repaired"
			repaired++
		}
		fmt.Fprintf(w, "%s\t%s\t%s %s\t%s\n", state, f.Place, f.Tier, f.ID, collapseSpaces(f.Detail))
	}
	left := len(r.Findings) - repaired
	fmt.Fprintf(w, "Good copies: %d (%s). Mended: %d. Findings left: %d.\n", r.Checked, human.Size(r.Bytes), repaired, left)
}
