package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"redoubt/internal/config"
	"redoubt/internal/human"
)

func (c *cli) initCommand() *cobra.Command {
	var yes bool
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Write a configuration and a strong passphrase",
		Long: `Write a configuration file that holds the flags given here, and make a
passphrase unless there is one. Neither is ever overwritten.`,
		Example: `  redoubt init --target s3://my-bucket/redis --target sftp://backup@far.example.com/srv/redis
  redoubt init --config ./redoubt.yaml --store ./backups`,
		Args:        cobra.NoArgs,
		Annotations: showGroups(config.Server, config.Places, config.Encryption, config.Retention),
		RunE: func(*cobra.Command, []string) error {
			made, err := c.flags.Init()
			if err != nil {
				return err
			}
			if made.NewPassphrase {
				err = c.announcePassphrase(made.PassphraseFile, yes)
			}
			return show(c, made, err, printInit)
		},
	}
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask whether the passphrase has been copied")
	return cmd
}

// announcePassphrase tells the user to keep a copy of a new passphrase. On a terminal,
// it then waits for confirmation, unless skipQuestion is set.
func (c *cli) announcePassphrase(file string, skipQuestion bool) error {
	fmt.Fprintf(c.stderr, `A new passphrase is in %s.

KEEP A COPY OFF THIS MACHINE, in a password manager or on paper.
Without it nobody can restore these backups, and it will be lost with the machine.

`, printable(file))
	interactive := isTerminal(os.Stdin) && isTerminal(c.stderr)
	if skipQuestion || !interactive {
		return nil
	}
	return c.askUntilCopied()
}

func (c *cli) askUntilCopied() error {
	answers := bufio.NewScanner(os.Stdin)
	for {
		fmt.Fprint(c.stderr, `Type "copied" once you have a copy elsewhere: `)
		if !answers.Scan() {
			return errors.New("the files are written, but the passphrase still needs a copy off this machine")
		}
		if strings.EqualFold(strings.TrimSpace(answers.Text()), "copied") {
			return nil
		}
	}
}

func printInit(w io.Writer, m *config.Made) {
	if len(m.Unwritten) > 0 {
		fmt.Fprintf(w, "Only flags are written, so the file lacks what these variables set: %s.\n", human.List(m.Unwritten))
	}
	fmt.Fprintf(w, "Wrote %s. Next:\n  redoubt backup", m.File)
	if m.File != config.DefaultFiles()[0] {
		fmt.Fprintf(w, " --config %q", m.File)
	}
	fmt.Fprintln(w)
}
