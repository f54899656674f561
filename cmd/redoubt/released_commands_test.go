package main

import (
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// visitCommands visits every command, with those that cobra adds at run time.
func visitCommands(visit func(*cobra.Command)) {
	root := (&cli{}).root()
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	root.InitDefaultVersionFlag()
	var walk func(*cobra.Command)
	walk = func(cmd *cobra.Command) {
		cmd.InitDefaultHelpFlag()
		visit(cmd)
		for _, sub := range cmd.Commands() {
			walk(sub)
		}
	}
	walk(root)
}

func findCommands(_ *testing.T, names *nameSet) {
	visitCommands(func(cmd *cobra.Command) {
		names.add("%s", cmd.CommandPath())
		for _, alias := range cmd.Aliases {
			names.add("%s %s", cmd.Parent().CommandPath(), alias)
		}
	})
}

// findFlags lists a flag that all subcommands inherit only once, with a star.
func findFlags(_ *testing.T, names *nameSet) {
	visitCommands(func(cmd *cobra.Command) {
		path := cmd.CommandPath()
		recordFlags(names.add, path, cmd.LocalNonPersistentFlags())
		recordFlags(names.add, path+" *", cmd.PersistentFlags())
		recordFlags(names.imply, path, cmd.PersistentFlags())
		recordFlags(names.imply, path, cmd.InheritedFlags())
	})
}

func recordFlags(record func(string, ...any), command string, flags *pflag.FlagSet) {
	flags.VisitAll(func(f *pflag.Flag) {
		argument := ""
		if f.NoOptDefVal == "" {
			argument = " VALUE"
		}
		record("%s --%s%s", command, f.Name, argument)
		if f.Shorthand != "" {
			record("%s -%s is --%s", command, f.Shorthand, f.Name)
		}
	})
}

func findExitCodes(t *testing.T, names *nameSet) {
	u := machine(t)
	u.sampleOnly()
	for situation, args := range map[string][]string{
		"done":            {"backup"},
		"damaged-file":    {"check", u.write("cut.rdb", "REDIS0010\xfe")},
		"failed":          {"restore", "--name", "nothing", "--output", u.path("dump.rdb")},
		"stale":           {"status", "--name", "nothing"},
		"unknown-command": {"no-such-command"},
		"unknown-flag":    {"backup", "--no-such-flag"},
		"wrong-setting":   {"backup", "--keep-daily", "soon"},
		"target-lacks-it": {"backup", "--target", unmountedTarget(u)},
	} {
		cmd := u.command(args...)
		output, err := cmd.CombinedOutput()
		if cmd.ProcessState == nil {
			t.Fatal(err, string(output))
		}
		names.add("%s %d", situation, cmd.ProcessState.ExitCode())
	}
}

// unmountedTarget is a target that always fails, since its parent is missing.
func unmountedTarget(u *operator) string { return "file://" + u.path("not", "mounted") }
