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

// manCommand writes the manual pages for the release packages. The pages are made
// from the help, so the two always agree.
func manCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "man DIR",
		Short:  "Write the manual pages",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return writeManPages(cmd.Root(), args[0])
		},
	}
}

func writeManPages(root *cobra.Command, dir string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for _, cmd := range append(subcommands(root), root) {
		path := filepath.Join(dir, pageName(cmd)+".1")
		page := manPage(cmd)
		if err := os.WriteFile(path, []byte(page), 0o644); err != nil {
			return err
		}
	}
	return nil
}

func pageName(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

func manPage(cmd *cobra.Command) string {
	var page strings.Builder
	section := func(title, body string) {
		if body != "" {
			fmt.Fprintf(&page, ".SH %s\n%s\n", title, strings.TrimSpace(body))
		}
	}
	fmt.Fprintf(&page, ".TH %s 1 \"\" \"Redoubt %s\"\n.nh\n.ad l\n", strings.ToUpper(pageName(cmd)), escapeRoff(version()))
	section("NAME", escapeRoff(pageName(cmd)+" - "+cmd.Short))
	synopsis := cmd.UseLine()
	if cmd.HasAvailableSubCommands() {
		synopsis = cmd.CommandPath() + " COMMAND [flags]"
	}
	section("SYNOPSIS", escapeRoff(synopsis))
	section("DESCRIPTION", escapeRoff(cmd.Long))
	section("COMMANDS", manCommands(cmd))
	section("OPTIONS", manOptions(cmd))
	if cmd.HasExample() {
		section("EXAMPLES", ".nf\n"+escapeRoff(cmd.Example)+"\n.fi")
	}
	if cmd.HasParent() {
		section("SEE ALSO", ".BR redoubt (1)")
	} else {
		section("SEE ALSO", ".BR redoubt\\-COMMAND (1)\nfor each command, and the manual in /usr/share/doc/redoubt.")
	}
	return page.String()
}

func manCommands(cmd *cobra.Command) string {
	var text strings.Builder
	for _, sub := range subcommands(cmd) {
		text.WriteString(manItem(sub.Name(), sub.Short))
	}
	return text.String()
}

func manOptions(cmd *cobra.Command) string {
	var text strings.Builder
	for _, group := range flagGroups(cmd) {
		if group.name != "" {
			text.WriteString(".SS " + group.name + "\n")
		}
		group.flags.VisitAll(func(f *pflag.Flag) { text.WriteString(manFlag(f)) })
	}
	return text.String()
}

func manFlag(f *pflag.Flag) string {
	arg, help := pflag.UnquoteUsage(f)
	term := strings.TrimSpace("--" + f.Name + " " + arg)
	if f.Shorthand != "" {
		term = "-" + f.Shorthand + ", " + term
	}
	if f.DefValue != "" && f.DefValue != "false" {
		help += " (default " + f.DefValue + ")"
	}
	return manItem(term, help)
}

func manItem(term, text string) string {
	return ".TP\n\\fB" + escapeRoff(term) + "\\fR\n" + escapeRoff(text) + "\n"
}

var roffRequest = regexp.MustCompile(`(?m)^\.`)

// escapeRoff makes text literal, so that flags and quotes can be pasted from the page.
func escapeRoff(text string) string {
	text = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "~", `\(ti`).Replace(text)
	return roffRequest.ReplaceAllString(text, `\&.`)
}
