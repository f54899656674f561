package main

import (
	"io"
	"log/slog"
	"os"
	"runtime"

	"github.com/spf13/cobra"

	"redoubt/agent"
	"redoubt/internal/config"
)

// cli is the state that all commands share.
type cli struct {
	stdout, stderr *os.File
	flags          *config.Flags
	json, quiet    bool
	bars           *progressBars
	// started is set once the command line has been accepted.
	started bool
	// printed is set once a JSON result is on stdout.
	printed bool
}

func (c *cli) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "redoubt",
		Short: "Back up Redis and Valkey, and get the data back",
		Long: `Redoubt backs up Redis and Valkey to a local store, S3 and SSH hosts, encrypted
and verified, and restores from any one of them.

Each setting is a flag, a variable (--keep-daily is REDOUBT_KEEP_DAILY) and a key in
the YAML file, in that order of precedence.

Exit codes: 0 done; 1 failed; 2 wrong usage or settings; 3 a backup was made, but
some target lacks it.`,
		Example: `  redoubt init --target s3://my-bucket/redis
  redoubt backup
  redoubt restore --dir /var/lib/redis`,
		Version:          version(),
		SilenceErrors:    true,
		SilenceUsage:     true,
		PersistentPreRun: func(*cobra.Command, []string) { c.started = true },
	}
	root.SetOut(c.stdout)
	root.SetErr(c.stderr)
	c.flags = config.Bind(root.PersistentFlags())
	root.PersistentFlags().BoolVar(&c.json, "json", false, "print the result as JSON")
	root.PersistentFlags().BoolVarP(&c.quiet, "quiet", "q", false, "print only warnings and errors")
	root.AddCommand(
		c.initCommand(),
		c.backupCommand(),
		c.runCommand(),
		c.restoreCommand(),
		c.listCommand(),
		c.statusCommand(),
		c.verifyCommand(),
		c.drillCommand(),
		c.doctorCommand(),
		c.pruneCommand(),
		c.pinCommand(),
		c.unpinCommand(),
		c.checkCommand(),
		c.enableAOFCommand(),
		c.versionCommand(),
		manCommand(),
	)
	root.SetUsageFunc(printUsage)
	root.SetFlagErrorFunc(suggestFlag)
	return root
}

// load reads the settings. It also applies cpu-limit, which holds for the whole process.
func (c *cli) load() (*config.Config, error) {
	cfg, err := c.flags.Load()
	if err == nil && cfg.CPULimit > 0 {
		runtime.GOMAXPROCS(min(cfg.CPULimit, runtime.NumCPU()))
	}
	return cfg, err
}

// agent loads the settings and makes the agent that a command drives.
func (c *cli) agent() (*agent.Agent, error) {
	cfg, err := c.load()
	if err != nil {
		return nil, err
	}
	env := c.env(cfg, c.stderr)
	if isTerminal(c.stderr) && !c.quiet {
		c.bars = newProgressBars(c.stderr)
		env = c.env(cfg, c.bars)
		env.Progress = c.bars.add
	}
	return agent.New(cfg, env), nil
}

// env makes the agent's environment, with a logger that writes to logTo.
func (c *cli) env(cfg *config.Config, logTo io.Writer) agent.Env {
	options := &slog.HandlerOptions{Level: cfg.LogLevel}
	if c.quiet {
		options.Level = max(cfg.LogLevel, slog.LevelWarn)
	}
	var handler slog.Handler = slog.NewTextHandler(logTo, options)
	if cfg.LogJSON {
		handler = slog.NewJSONHandler(logTo, options)
	}
	return agent.Env{Version: version(), Log: slog.New(handler)}
}

// agentCommand is the body of a command that needs an agent.
type agentCommand func(cmd *cobra.Command, a *agent.Agent, args []string) error

// withAgent turns run into a cobra RunE, which first loads the settings and makes the agent.
func (c *cli) withAgent(run agentCommand) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		a, err := c.agent()
		if err != nil {
			return err
		}
		return run(cmd, a, args)
	}
}
