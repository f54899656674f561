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
		Args:        cobra.NoArgs,
		Annotations: uses(config.Daemon, config.Journal, config.Alerts, config.Server, config.Places, config.Encryption, config.Retention, config.Throwaway),
		RunE:        func(cmd *cobra.Command, _ []string) error { return c.run(cmd.Context()) },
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
		listener, err := net.Listen("tcp", cfg.Listen)
		if err != nil {
			return fmt.Errorf("--listen: %w", err)
		}
		server := &http.Server{Handler: web.Handler(d), ReadHeaderTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 2 * time.Minute}
		go server.Serve(listener) //nolint:errcheck // it ends with Close
		defer server.Close()
		env.Log.Info("serving the status page and metrics", "address", listener.Addr().String())
	}
	go c.obey(ctx, d, signals, env.Log)
	d.Run(ctx)
	return nil
}

// obey passes signals to the daemon, and its state to systemd.
func (c *cli) obey(ctx context.Context, d *agent.Daemon, signals <-chan os.Signal, log *slog.Logger) {
	notify := func(state string) {
		if _, err := systemd.SdNotify(false, state); err != nil {
			log.Warn("cannot notify systemd", "error", err)
		}
	}
	watchdog, _ := systemd.SdWatchdogEnabled(false)
	notify(systemd.SdNotifyReady)
	for alive := time.Tick(watchdog / 2); ; {
		select {
		case <-ctx.Done():
			notify(systemd.SdNotifyStopping)
			return
		case <-alive:
			notify(systemd.SdNotifyWatchdog)
		case sig := <-signals:
			if sig == syscall.SIGUSR1 {
				d.BackupNow()
				continue
			}
			notify(systemd.SdNotifyReloading)
			cfg, err := c.load()
			if err == nil {
				err = d.Reload(cfg)
			}
			if notify(systemd.SdNotifyReady); err != nil {
				log.Error("the reload failed, so the old settings stay", "error", err)
			} else {
				log.Info("reloaded")
			}
		}
	}
}
