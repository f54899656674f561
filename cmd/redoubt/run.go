package main

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"redoubt/agent"
	"redoubt/internal/config"
	"redoubt/internal/watch/web"
)

func (c *cli) runCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "run",
		Short: "Back up, scrub and drill on a schedule, and alert",
		Long: `Run as a daemon. It backs up at once unless a fresh backup exists, and never exits
because a job failed.

SIGHUP reloads the settings, SIGUSR1 backs up now, and SIGTERM stops it.`,
		Example: `  redoubt run --schedule "@every 15m" --listen 127.0.0.1:9121
  redoubt run --schedule "CRON_TZ=Europe/Berlin 30 2 * * *" --heartbeat https://hc.example.com/ping/KEY`,
		Args: cobra.NoArgs,
		Annotations: showGroups(config.Daemon, config.Journal, config.Alerts, config.Server,
			config.Places, config.Encryption, config.Retention, config.Throwaway),
		RunE: func(cmd *cobra.Command, _ []string) error { return c.run(cmd.Context()) },
	}
}

func (c *cli) run(ctx context.Context) error {
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGHUP, syscall.SIGUSR1)
	cfg, err := c.load()
	if err != nil {
		return err
	}
	env := c.env(cfg, c.stderr)
	d, err := agent.NewDaemon(agent.New(cfg, env))
	if err != nil {
		return err
	}
	if cfg.Listen != "" {
		server, err := startWebServer(cfg.Listen, d, env.Log)
		if err != nil {
			return err
		}
		defer server.Close()
	}
	go c.handleSignals(ctx, d, signals, env.Log)
	d.Run(ctx)
	return nil
}

// startWebServer serves the status page and the metrics, until the server is closed.
func startWebServer(address string, d *agent.Daemon, log *slog.Logger) (*http.Server, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("--listen: %w", err)
	}
	server := &http.Server{
		Handler:           web.Handler(d),
		ReadHeaderTimeout: 10 * time.Second,
		WriteTimeout:      time.Minute,
		IdleTimeout:       2 * time.Minute,
	}
	go server.Serve(listener) //nolint:errcheck // Serve always returns an error, also after Close.
	log.Info("serving the status page and metrics", "address", listener.Addr().String())
	return server, nil
}

// handleSignals passes signals to the daemon, and reports the daemon's state to systemd.
func (c *cli) handleSignals(ctx context.Context, d *agent.Daemon, signals <-chan os.Signal, log *slog.Logger) {
	// Without a watchdog the interval is zero, and the channel never ticks.
	watchdogInterval, _ := systemd.SdWatchdogEnabled(false)
	notifySystemd(systemd.SdNotifyReady, log)
	watchdogTicks := time.Tick(watchdogInterval / 2)
	for {
		select {
		case <-ctx.Done():
			notifySystemd(systemd.SdNotifyStopping, log)
			return
		case <-watchdogTicks:
			notifySystemd(systemd.SdNotifyWatchdog, log)
		case sig := <-signals:
			if sig == syscall.SIGUSR1 {
				d.BackupNow()
			} else {
				c.handleReload(d, log)
			}
		}
	}
}

func (c *cli) handleReload(d *agent.Daemon, log *slog.Logger) {
	notifySystemd(systemd.SdNotifyReloading, log)
	err := c.reloadSettings(d)
	// The daemon is ready again even if the reload failed.
	notifySystemd(systemd.SdNotifyReady, log)
	if err != nil {
		log.Error("the reload failed, so the old settings stay", "error", err)
		return
	}
	log.Info("reloaded")
}

func (c *cli) reloadSettings(d *agent.Daemon) error {
	cfg, err := c.load()
	if err != nil {
		return err
	}
	return d.Reload(cfg)
}

func notifySystemd(state string, log *slog.Logger) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		log.Warn("cannot notify systemd", "error", err)
	}
}
