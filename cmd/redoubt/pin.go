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
	cmd := c.withPinAction(&pin, &cobra.Command{
		Use:   "pin ID",
		Short: "Protect a backup from pruning, in every place",
		Example: `  redoubt pin 20261221T090000Z-3f9a --reason "before the migration"
  redoubt pin 20261221T090000Z-3f9a --until 90d`,
	})
	cmd.Flags().StringVar(&pin.Reason, "reason", "", "why, for whoever finds the pin")
	cmd.Flags().Var(parsedFlag[time.Time]{&pin.Until, "TIME", parsePinEnd}, "until",
		"when the pin ends: a time, or a duration from now (default never)")
	return cmd
}

func (c *cli) unpinCommand() *cobra.Command {
	return c.withPinAction(nil, &cobra.Command{
		Use:     "unpin ID",
		Short:   "Let retention decide about a backup again",
		Example: "  redoubt unpin 20261221T090000Z-3f9a",
	})
}

// withPinAction completes the pin or unpin command. A nil pin removes the backup's pin.
func (c *cli) withPinAction(pin *catalog.Pin, cmd *cobra.Command) *cobra.Command {
	cmd.Args = oneArgument("an ID; `redoubt list` shows them")
	cmd.ValidArgsFunction = c.completeID
	cmd.Annotations = showGroups(config.Places)
	cmd.RunE = c.withAgent(func(cmd *cobra.Command, a *agent.Agent, args []string) error {
		id, err := parseID(args[0])
		if err != nil {
			return err
		}
		result, err := a.Pin(cmd.Context(), id, pin)
		return show(c, result, err, printPin)
	})
	return cmd
}

func printPin(w io.Writer, r *agent.PinResult) {
	if r.Pinned {
		fmt.Fprintf(w, "Pinned %s in %s: %s\n", r.ID, human.List(r.Places), r.Pin)
	} else {
		fmt.Fprintf(w, "Unpinned %s in %s\n", r.ID, human.List(r.Places))
	}
}

// parsePinEnd reads a duration from now, or a time in the future.
func parsePinEnd(text string) (time.Time, error) {
	now := time.Now()
	end, err := parseDurationOrTime(text, now)
	if err != nil {
		return time.Time{}, err
	}
	if !end.After(now) {
		return time.Time{}, fmt.Errorf("%s has already passed", zonedTimeText(end))
	}
	return end.UTC().Truncate(time.Second), nil
}

func parseDurationOrTime(text string, now time.Time) (time.Time, error) {
	if d, err := config.ParseDuration(text); err == nil {
		return now.Add(d), nil
	}
	return config.ParseTime(text, now)
}
