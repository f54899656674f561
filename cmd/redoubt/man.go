package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// manCommand serves the packages. The pages come from the help, so cannot drift from it.
func manCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "man DIR",
		Short:  "Write the manual pages",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := os.MkdirAll(args[0], 0o755); err != nil {
				return err
			}
			for _, page := range append(subcommands(cmd.Root()), cmd.Root()) {
				if err := os.WriteFile(filepath.Join(args[0], pageName(page)+".1"), []byte(manPage(page)), 0o644); err != nil {
					return err
				}
			}
			return nil
		},
	}
}

func subcommands(cmd *cobra.Command) (subs []*cobra.Command) {
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			subs = append(subs, sub)
		}
	}
	return subs
}

func pageName(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

func manPage(cmd *cobra.Command) string {
	var page strings.Builder
	section := func(title, body string) {
		if body != "" {
			fmt.Fprintf(&page, ".SH %s\n%s\n", title, strings.TrimSpace(body))
		}
	}
	fmt.Fprintf(&page, ".TH %s 1 \"\" \"Redoubt %s\"\n.nh\n.ad l\n", strings.ToUpper(pageName(cmd)), roff(version()))
	section("NAME", roff(pageName(cmd)+" - "+cmd.Short))
	synopsis, commands := cmd.UseLine(), ""
	for _, sub := range subcommands(cmd) {
		synopsis = cmd.CommandPath() + " COMMAND [flags]"
		commands += manItem(sub.Name(), sub.Short)
	}
	section("SYNOPSIS", roff(synopsis))
	section("DESCRIPTION", roff(cmd.Long))
	section("COMMANDS", commands)
	section("OPTIONS", manOptions(cmd))
	if cmd.HasExample() {
		section("EXAMPLES", ".nf\n"+roff(cmd.Example)+"\n.fi")
	}
	if cmd.HasParent() {
		section("SEE ALSO", ".BR redoubt (1)")
	} else {
		section("SEE ALSO", ".BR redoubt\\-COMMAND (1)\nfor each command, and the manual in /usr/share/doc/redoubt.")
	}
	return page.String()
}

func manOptions(cmd *cobra.Command) (text string) {
	for group, flags := range flagGroups(cmd) {
		if group != "" {
			text += ".SS " + group + "\n"
		}
		flags.VisitAll(func(f *pflag.Flag) {
			arg, help := pflag.UnquoteUsage(f)
			term := strings.TrimSpace("--" + f.Name + " " + arg)
			if f.Shorthand != "" {
				term = "-" + f.Shorthand + ", " + term
			}
			if f.DefValue != "" && f.DefValue != "false" {
				help += " (default " + f.DefValue + ")"
			}
			text += manItem(term, help)
		})
	}
	return text
}

func manItem(term, text string) string {
	return ".TP\n\\fB" + roff(term) + "\\fR\n" + roff(text) + "\n"
}

var roffRequest = regexp.MustCompile(`(?m)^\.`)

// roff makes text literal, so that flags and quotes can be pasted from the page.
func roff(text string) string {
	text = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "~", `\(ti`).Replace(text)
	return roffRequest.ReplaceAllString(text, `\&.`)
}
