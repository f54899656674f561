package main

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"redoubt/internal/config"
)

const groupsAnnotation = "groups"

// uses names the groups of settings that a command's help shows. Every command
// accepts all of them, so that one set of flags serves a whole script.
func uses(groups ...config.Group) map[string]string {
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
		for _, sub := range cmd.Commands() {
			if sub.IsAvailableCommand() {
				fmt.Fprintf(w, "  %-11s %s\n", sub.Name(), sub.Short)
			}
		}
	} else {
		fmt.Fprintf(w, "Usage:\n  %s\n", cmd.UseLine())
	}
	if cmd.HasExample() {
		fmt.Fprintf(w, "\nExamples:\n%s\n", cmd.Example)
	}
	for group, flags := range flagGroups(cmd) {
		fmt.Fprintf(w, "\n%s:\n%s", strings.TrimSpace(group+" Flags"), flags.FlagUsagesWrapped(110))
	}
	return nil
}

// flagGroups gives the flags that a command shows: its own, which have no group,
// and then the settings.
func flagGroups(cmd *cobra.Command) iter.Seq2[string, *pflag.FlagSet] {
	groups := strings.FieldsFunc(cmd.Annotations[groupsAnnotation], func(r rune) bool { return r == ',' })
	return func(yield func(string, *pflag.FlagSet) bool) {
		for _, group := range slices.Concat([]string{""}, groups, []string{string(config.General)}) {
			set := pflag.NewFlagSet("", pflag.ContinueOnError)
			for _, flags := range []*pflag.FlagSet{cmd.LocalFlags(), cmd.InheritedFlags()} {
				flags.VisitAll(func(f *pflag.Flag) {
					if !f.Hidden && string(config.GroupOf(f)) == group {
						set.AddFlag(f)
					}
				})
			}
			if set.HasFlags() && !yield(group, set) {
				return
			}
		}
	}
}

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
	if guess, distance := config.Suggest(name, names); len(name) > 2 && distance <= max(2, len(name)/3) {
		return fmt.Errorf("%w; did you mean --%s?", err, guess)
	}
	return err
}
