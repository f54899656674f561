package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"redoubt/agent"
	"redoubt/internal/config"
)

func (c *cli) doctorCommand() *cobra.Command {
	var testAlert bool
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Try the whole set-up, and say how to mend it",
		Long:  "Try the server, the dump, every place and the alerts. It exits 1 on a failure, but not on a warning.",
		Example: `  redoubt doctor
  redoubt doctor --test-alert`,
		Args:        cobra.NoArgs,
		Annotations: showGroups(config.Server, config.Places, config.Encryption, config.Alerts),
		RunE: c.withAgent(func(cmd *cobra.Command, a *agent.Agent, _ []string) error {
			result, err := a.Doctor(cmd.Context(), testAlert)
			return show(c, result, err, printDoctor)
		}),
	}
	cmd.Flags().BoolVar(&testAlert, "test-alert", false, "send a test alert to every receiver")
	return cmd
}

func printDoctor(w io.Writer, r *agent.DoctorResult) {
	for _, check := range r.Checks {
		fmt.Fprintf(w, "%s\t%s: %s\n", check.Status, check.Topic, collapseSpaces(check.Detail))
		if check.Fix != "" {
			fmt.Fprintf(w, "\t  to mend: %s\n", check.Fix)
		}
	}
}
