package config

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"

	"redoubt/internal/usage"
	"redoubt/internal/watch/alert"
)

// Alert is one receiver of alerts.
type Alert struct {
	receiver            alert.Receiver
	url, header, secret Secret
}

// Receiver returns the receiver, with its secrets read anew.
func (a Alert) Receiver() (alert.Receiver, error) {
	url, urlErr := a.url.Read()
	header, headerErr := a.header.Read()
	secret, secretErr := a.secret.Read()

	r := a.receiver
	r.URL = cmp.Or(url, r.URL)
	r.Secret = secret
	if header != "" {
		r.Headers = append(slices.Clone(r.Headers), header)
	}
	return r, errors.Join(urlErr, headerErr, secretErr)
}

// settings are the keys of one receiver's block in the file.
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
		secretFile("url", "", &a.url),
		secretFile("header", "", &a.header),
	}, secret("routing-key", "", &a.secret), secret("password", "", &a.secret))
}

func (c *Config) alertSettings() []setting {
	inFile := blocks("", &c.alertBlocks, "type", noSplit)
	inFile.fileOnly = true
	return []setting{
		{"max-age", "", "oldest acceptable data (default two periods of the schedule)", period(&c.MaxAge)},
		{"shrink-limit", "50%", "alert when the keys fall by more than this share, or off", scalar("PERCENT", &c.ShrinkLimit, parseShare)},
		{"alert-webhook", "", "post alerts as JSON to this URL; repeatable", blocks("URL", &c.webhookBlocks, "url", noSplit)},
		{"alert-command", "", "run this for each alert, with the event as JSON on stdin; repeatable", blocks("COMMAND", &c.commandBlocks, "command", noSplit)},
		{"alert", "", "", inFile},
		{"remind-every", "6h", "repeat an open alert so often; 0 never", duration(&c.RemindEvery)},
		{"heartbeat", "", "a dead-man's switch to ping at the start and end of each backup", scalar("URL", &c.heartbeat, parseHeartbeat)},
		secretFile("heartbeat", "file that holds the heartbeat's URL", &c.heartbeatFile),
	}
}

// Heartbeat is the URL of the dead-man's switch, if there is one.
func (c *Config) Heartbeat() (string, error) {
	url, err := c.heartbeatFile.Read()
	return cmp.Or(url, c.heartbeat), err
}

// finishAlerts makes a receiver of each block that the alert settings collected.
func (c *Config) finishAlerts() error {
	for _, block := range slices.Concat(c.webhookBlocks, c.commandBlocks, c.alertBlocks) {
		a, err := newAlert(block)
		if err != nil {
			return err
		}
		c.Alerts = append(c.Alerts, a)
	}
	return nil
}

func newAlert(block []value) (Alert, error) {
	var a Alert
	if err := apply(a.settings(), block, map[string]layer{}); err != nil {
		return a, err
	}
	defaultType := alert.Webhook
	if a.receiver.Command != "" {
		defaultType = alert.Command
	}
	a.receiver.Type = cmp.Or(a.receiver.Type, defaultType)

	r, err := a.Receiver()
	if err != nil {
		// A secret that is missing just now must not stop the backups. The doctor command reports it.
		return a, nil
	}
	if err := r.Validate(); err != nil {
		return a, usage.Errorf("%s: %w", block[0].where, err)
	}
	return a, nil
}

func parseHeartbeat(text string) (string, error) {
	return text, alert.ValidateURL(text)
}

// parseShare reads "50%" or "0.5". It returns 1 for "off", because the number of
// keys can never fall by more than all of them.
func parseShare(text string) (float64, error) {
	if strings.EqualFold(text, "off") {
		return 1, nil
	}
	digits, percent := strings.CutSuffix(text, "%")
	share, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	if percent {
		share /= 100
	}
	inRange := share > 0 && share < 1
	if err != nil || !inRange {
		return 0, expected(text, "a share such as 50% or 0.5, or off")
	}
	return share, nil
}
