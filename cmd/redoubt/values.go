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

// parsed is a flag whose text goes through a function.
type parsed[T any] struct {
	into  *T
	name  string
	parse func(string) (T, error)
}

func (p parsed[T]) Set(text string) (err error) {
	*p.into, err = p.parse(text)
	return err
}

func (p parsed[T]) String() string { return "" }
func (p parsed[T]) Type() string   { return p.name }

func timeValue(into *time.Time) parsed[time.Time] {
	return parsed[time.Time]{into, "TIME", func(text string) (time.Time, error) { return config.ParseTime(text, time.Now()) }}
}

// echoTime shows how a typed time was understood, zone and all.
func echoTime(at time.Time) string {
	if _, offset := at.Zone(); offset == 0 {
		return at.UTC().Format("2006-01-02 15:04:05 MST")
	}
	return at.Format("2006-01-02 15:04:05 -07:00") + at.UTC().Format(" = 2006-01-02 15:04:05 MST")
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

// optionalID is empty for the latest backup.
func optionalID(args []string) (catalog.ID, error) {
	if len(args) == 0 || args[0] == "latest" {
		return "", nil
	}
	return parseID(args[0])
}

// completeID offers the backups of the local store; a target could hang the shell.
func (c *cli) completeID(cmd *cobra.Command, args []string, _ string) ([]cobra.Completion, cobra.ShellCompDirective) {
	var ids []cobra.Completion
	if cfg, err := c.flags.Load(); err == nil && len(args) == 0 {
		backups, _ := agent.New(cfg, c.env(cfg, c.stderr)).List(cmd.Context(), config.LocalName, false)
		for _, b := range backups {
			ids = append(ids, string(b.ID))
		}
	}
	return ids, cobra.ShellCompDirectiveNoFileComp
}
