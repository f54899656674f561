package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"redoubt/agent"
	"redoubt/internal/config"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/usage"
)

// parsedFlag is a pflag.Value whose text is read by a function.
type parsedFlag[T any] struct {
	into *T
	// arg names the value in help.
	arg   string
	parse func(string) (T, error)
}

func (p parsedFlag[T]) Set(text string) (err error) {
	*p.into, err = p.parse(text)
	return err
}

func (p parsedFlag[T]) String() string { return "" }
func (p parsedFlag[T]) Type() string   { return p.arg }

func timeFlag(into *time.Time) parsedFlag[time.Time] {
	parse := func(text string) (time.Time, error) { return config.ParseTime(text, time.Now()) }
	return parsedFlag[time.Time]{into, "TIME", parse}
}

func oneArgument(what string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 1 {
			return errors.New("give " + what)
		}
		return nil
	}
}

func parseID(text string) (catalog.ID, error) {
	id, err := catalog.ParseID(text)
	if err != nil {
		return "", usage.Errorf("%w", err)
	}
	return id, nil
}

// optionalID reads the ID argument. It returns an empty ID for the latest backup.
func optionalID(args []string) (catalog.ID, error) {
	if len(args) == 0 || args[0] == "latest" {
		return "", nil
	}
	return parseID(args[0])
}

// completeID offers the IDs of the backups in the local store. It asks no target,
// because a target could hang the shell.
func (c *cli) completeID(cmd *cobra.Command, args []string, _ string) ([]cobra.Completion, cobra.ShellCompDirective) {
	cfg, err := c.flags.Load()
	if err != nil || len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	a := agent.New(cfg, c.env(cfg, c.stderr))
	backups, _ := a.List(cmd.Context(), config.LocalName, false)
	var ids []cobra.Completion
	for _, b := range backups {
		ids = append(ids, string(b.ID))
	}
	return ids, cobra.ShellCompDirectiveNoFileComp
}
