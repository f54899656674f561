// Command redoubt backs up Redis and Valkey, and gets the data back.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
	_ "time/tzdata" // Some images have no time zone files.

	"redoubt/agent"
	"redoubt/internal/usage"
)

// The exit codes that scripts rely on.
const (
	exitFailed     = 1
	exitUsage      = 2
	exitIncomplete = 3
)

func main() {
	// Most of the heap is long-lived buffers, so collecting early keeps a sidecar
	// well inside its memory limit. Collecting much earlier would slow a backup down.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(60)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the process at once.
	context.AfterFunc(ctx, stop)
	c := &cli{stdout: os.Stdout, stderr: os.Stderr}
	os.Exit(c.execute(ctx, os.Args[1:]))
}

// execute runs the command line, reports any error, and returns the exit code.
func (c *cli) execute(ctx context.Context, args []string) int {
	root := c.root()
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	c.bars.close()
	if err == nil {
		return 0
	}
	if c.json && !c.printed {
		type failure struct {
			Error string `json:"error"`
		}
		_ = c.printJSON(failure{Error: err.Error()})
	}
	fmt.Fprintln(c.stderr, "redoubt:", printable(err.Error()))
	switch {
	case errors.Is(err, agent.ErrIncomplete):
		return exitIncomplete
	case !c.started:
		fmt.Fprintf(c.stderr, "See `%s --help`.\n", cmd.CommandPath())
		return exitUsage
	case usage.Is(err):
		return exitUsage
	default:
		return exitFailed
	}
}
