package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"redoubt/agent"
	"redoubt/internal/config"
	"redoubt/internal/human"
	"redoubt/internal/repo/catalog"
)

func (c *cli) pinCommand() *cobra.Command {
	var pin catalog.Pin
	cmd := c.pinning(&pin, &cobra.Command{
		Use:   "pin ID",
		Short: "Protect a backup from pruning, in every place",
		Example: `  redoubt pin 20261221T090000Z-3f9a --reason "before the migration"
  redoubt pin 20261221T090000Z-3f9a --until 90d`,
	})
	cmd.Flags().StringVar(&pin.Reason, "reason", "", "why, for whoever finds the pin")
	cmd.Flags().Var(parsed[time.Time]{&pin.Until, "TIME", parsePinEnd}, "until", "when the pin ends: a time, or a duration from now (default never)")
	return cmd
}

func (c *cli) unpinCommand() *cobra.Command {
	return c.pinning(nil, &cobra.Command{
		Use:     "unpin ID",
		Short:   "Let retention decide about a backup again",
		Example: "  redoubt unpin 20261221T090000Z-3f9a",
	})
}

func (c *cli) pinning(pin *catalog.Pin, cmd *cobra.Command) *cobra.Command {
	cmd.Args, cmd.ValidArgsFunction, cmd.Annotations = oneArgument("an ID; `redoubt list` shows them"), c.completeID, uses(config.Places)
	cmd.RunE = c.withAgent(func(cmd *cobra.Command, a *agent.Agent, args []string) error {
		id, err := parseID(args[0])
		if err != nil {
			return err
		}
		result, err := a.Pin(cmd.Context(), id, pin)
		return show(c, result, err, func(w io.Writer, r *agent.PinResult) {
			if r.Pinned {
				fmt.Fprintf(w, "Pinned %s in %s: %s\n", r.ID, human.List(r.Places), r.Pin)
			} else {
				fmt.Fprintf(w, "Unpinned %s in %s\n", r.ID, human.List(r.Places))
			}
		})
	})
	return cmd
}

func parsePinEnd(text string) (time.Time, error) {
	now := time.Now()
	end, err := config.ParseTime(text, now)
	if span, spanErr := config.ParseDuration(text); spanErr == nil {
		end, err = now.Add(span), nil
	}
	if err == nil && !end.After(now) {
		err = fmt.Errorf("%s has already passed", echoTime(end))
	}
	return end.UTC().Truncate(time.Second), err
}
