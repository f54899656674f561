package config

import (
	"net"
	"strconv"

	"redoubt/internal/schedule"
)

func (c *Config) daemonSettings() []setting {
	return []setting{
		{"schedule", "@hourly", `when to back up: a cron line or "@every 15m"; UTC unless CRON_TZ=Zone comes first`, cron(&c.Schedule)},
		{"jitter", "", "delay each scheduled backup by up to this much", duration(&c.Jitter)},
		{"listen", "", "address of the status page and metrics, such as 127.0.0.1:9121", scalar("ADDRESS", &c.Listen, parseListen)},
		{"scrub-schedule", "@daily", "when to re-check stored copies, or off", cron(&c.ScrubSchedule)},
		{"scrub-budget", "2GB", "bytes that a scrub checks in each place, on average", size(&c.ScrubBudget)},
		{"drill-schedule", "@weekly", "when to rehearse a restore, or off", cron(&c.DrillSchedule)},
		{"backup-on-stop", "", "on SIGTERM, ship the dump that Redis writes on its way down", boolean(&c.BackupOnStop)},
		{"stop-timeout", "25s", "how long to go on working after SIGTERM", period(&c.StopTimeout)},
	}
}

func cron(into *schedule.Schedule) kind {
	return scalar("CRON", into, func(s string) (schedule.Schedule, error) {
		return schedule.Parse(s, ParseDuration)
	})
}

func parseListen(text string) (string, error) {
	_, port, splitErr := net.SplitHostPort(text)
	_, portErr := strconv.ParseUint(port, 10, 16)
	if splitErr != nil || portErr != nil {
		return "", expected(text, "host:port, or :port for every interface")
	}
	return text, nil
}
