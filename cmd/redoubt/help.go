package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"redoubt/internal/config"
)

const groupsAnnotation = "groups"

// showGroups returns the annotation that names the groups of settings in a command's
// help. Every command still accepts all settings, so that one set of flags serves a
// whole script.
func showGroups(groups ...config.Group) map[string]string {
	names := make([]string, len(groups))
	for i, g := range groups {
		names[i] = string(g)
	}
	return map[string]string{groupsAnnotation: strings.Join(names, ",")}
}

func printUsage(cmd *cobra.Command) error {
	w := cmd.OutOrStderr()
	if cmd.HasAvailableSubCommands() {
		fmt.Fprintf(w, "Usage:\n  %s COMMAND [flags]\n\nCommands:\n", cmd.CommandPath())
		for _, sub := range subcommands(cmd) {
			fmt.Fprintf(w, "  %-11s %s\n", sub.Name(), sub.Short)
		}
	} else {
		fmt.Fprintf(w, "Usage:\n  %s\n", cmd.UseLine())
	}
	if cmd.HasExample() {
		fmt.Fprintf(w, "\nExamples:\n%s\n", cmd.Example)
	}
	for _, group := range flagGroups(cmd) {
		title := strings.TrimSpace(group.name + " Flags")
		fmt.Fprintf(w, "\n%s:\n%s", title, group.flags.FlagUsagesWrapped(110))
	}
	return nil
}

// subcommands lists the commands below cmd that help shows.
func subcommands(cmd *cobra.Command) []*cobra.Command {
	var subs []*cobra.Command
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			subs = append(subs, sub)
		}
	}
	return subs
}

// flagGroup is the flags under one heading of the help.
type flagGroup struct {
	// name is empty for the flags that are not settings.
	name  string
	flags *pflag.FlagSet
}

// flagGroups lists the flags that a command's help shows: first the command's own
// flags, and then the groups of settings.
func flagGroups(cmd *cobra.Command) []flagGroup {
	annotated := strings.FieldsFunc(cmd.Annotations[groupsAnnotation], func(r rune) bool { return r == ',' })
	var groups []flagGroup
	for _, name := range slices.Concat([]string{""}, annotated, []string{string(config.General)}) {
		if flags := flagsInGroup(cmd, name); flags.HasFlags() {
			groups = append(groups, flagGroup{name: name, flags: flags})
		}
	}
	return groups
}

func flagsInGroup(cmd *cobra.Command, group string) *pflag.FlagSet {
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	add := func(f *pflag.Flag) {
		if !f.Hidden && string(config.GroupOf(f)) == group {
			set.AddFlag(f)
		}
	}
	cmd.LocalFlags().VisitAll(add)
	cmd.InheritedFlags().VisitAll(add)
	return set
}

// suggestFlag adds the flag that was probably meant to the error for an unknown flag.
func suggestFlag(cmd *cobra.Command, err error) error {
	var unknown *pflag.NotExistError
	if !errors.As(err, &unknown) {
		return err
	}
	var names []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	name := unknown.GetSpecifiedName()
	if cmd.Flags().Lookup(name+"-file") != nil {
		return fmt.Errorf("%w; did you mean --%s-file? Secrets never go on the command line", err, name)
	}
	guess, distance := config.Suggest(name, names)
	isClose := distance <= max(2, len(name)/3)
	if len(name) > 2 && isClose {
		return fmt.Errorf("%w; did you mean --%s?", err, guess)
	}
	return err
}
