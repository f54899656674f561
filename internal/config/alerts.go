package config

import (
	"cmp"
	"errors"
	"net"
	"slices"
	"strconv"
	"strings"

	"redoubt/internal/schedule"
	"redoubt/internal/usage"
	"redoubt/internal/watch/alert"
)

// Alert is one receiver of alerts.
type Alert struct {
	receiver            alert.Receiver
	url, header, secret Secret
}

// Receiver gives the receiver, with its secrets read anew.
func (a Alert) Receiver() (alert.Receiver, error) {
	r := a.receiver
	url, urlErr := a.url.Read()
	header, headerErr := a.header.Read()
	var err error
	r.Secret, err = a.secret.Read()
	if r.URL = cmp.Or(url, r.URL); header != "" {
		r.Headers = append(slices.Clone(r.Headers), header)
	}
	return r, errors.Join(urlErr, headerErr, err)
}

func (a *Alert) settings() []setting {
	r := &a.receiver
	word := func(into *string) kind { return text("", into) }
	return slices.Concat([]setting{
		{name: "type", kind: choice(&r.Type, alert.Types...)},
		{name: "url", kind: word(&r.URL)},
		{name: "command", kind: word(&r.Command)},
		{name: "header", kind: repeated(&r.Headers, word)},
		{name: "template", kind: word(&r.Template)},
		{name: "from", kind: word(&r.From)},
		{name: "to", kind: repeated(&r.To, word)},
		{name: "ca-file", kind: path(&r.CAFile)},
		secretFile("url", "", &a.url), secretFile("header", "", &a.header),
	}, secret("routing-key", "", &a.secret), secret("password", "", &a.secret))
}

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

func (c *Config) alertSettings() []setting {
	one := func(s string) []string { return []string{s} }
	inFile := blocks("", &c.alertBlocks, "type", one)
	inFile.fileOnly = true
	return []setting{
		{"max-age", "", "oldest acceptable data (default two periods of the schedule)", period(&c.MaxAge)},
		{"shrink-limit", "50%", "alert when the keys fall by more than this share, or off", scalar("PERCENT", &c.ShrinkLimit, parseShare)},
		{"alert-webhook", "", "post alerts as JSON to this URL; repeatable", blocks("URL", &c.webhooks, "url", one)},
		{"alert-command", "", "run this for each alert, with the event as JSON on stdin; repeatable", blocks("COMMAND", &c.commands, "command", one)},
		{"alert", "", "", inFile},
		{"remind-every", "6h", "repeat an open alert so often; 0 never", duration(&c.RemindEvery)},
		{"heartbeat", "", "a dead-man's switch to ping at the start and end of each backup", scalar("URL", &c.heartbeat, func(s string) (string, error) { return s, alert.ValidateURL(s) })},
		secretFile("heartbeat", "file that holds the heartbeat's URL", &c.heartbeatFile),
	}
}

// Heartbeat is the URL of the dead-man's switch, if there is one.
func (c *Config) Heartbeat() (string, error) {
	url, err := c.heartbeatFile.Read()
	return cmp.Or(url, c.heartbeat), err
}

func (c *Config) finishAlerts() error {
	for _, block := range slices.Concat(c.webhooks, c.commands, c.alertBlocks) {
		var a Alert
		if err := apply(a.settings(), block, map[string]layer{}); err != nil {
			return err
		}
		if a.receiver.Command != "" {
			a.receiver.Type = cmp.Or(a.receiver.Type, alert.Command)
		}
		a.receiver.Type = cmp.Or(a.receiver.Type, alert.Webhook)
		// A secret that is missing just now must not stop the backups; doctor finds it.
		if r, err := a.Receiver(); err == nil {
			if err := r.Validate(); err != nil {
				return usage.Errorf("%s: %w", block[0].where, err)
			}
		}
		c.Alerts = append(c.Alerts, a)
	}
	return nil
}

func cron(into *schedule.Schedule) kind {
	return scalar("CRON", into, func(s string) (schedule.Schedule, error) { return schedule.Parse(s, ParseDuration) })
}

func parseListen(text string) (string, error) {
	_, port, err := net.SplitHostPort(text)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		return "", expected(text, "host:port, or :port for every interface")
	}
	return text, nil
}

// parseShare returns 1 for off: nothing falls by more than all.
func parseShare(text string) (float64, error) {
	if strings.EqualFold(text, "off") {
		return 1, nil
	}
	digits, percent := strings.CutSuffix(text, "%")
	share, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	if percent {
		share /= 100
	}
	if inRange := share > 0 && share < 1; err != nil || !inRange {
		return 0, expected(text, "a share such as 50% or 0.5, or off")
	}
	return share, nil
}
