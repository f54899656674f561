package alert

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strings"
)

// Type is a way to deliver alerts.
type Type string

// The types of receiver.
const (
	Command      Type = "command"
	Webhook      Type = "webhook"
	Slack        Type = "slack"
	PagerDuty    Type = "pagerduty"
	Alertmanager Type = "alertmanager"
	Email        Type = "email"
)

// Types lists every type of receiver.
var Types = []Type{Command, Webhook, Slack, PagerDuty, Alertmanager, Email}

// Receiver is somewhere that alerts go.
type Receiver struct {
	Type Type
	// Command is run by /bin/sh, with the event as JSON on its standard input
	// and in REDOUBT_EVENT_* variables.
	Command string
	// URL is a secret. It is smtp://user@host:port or smtps:// for Email,
	// optional for PagerDuty, and the base URL for Alertmanager.
	URL string
	// Headers are secrets, each "Name: value".
	Headers []string
	// Template is a text/template over Event, with a json function, for a
	// webhook's body. The default is the Event as JSON.
	Template string
	// Secret is PagerDuty's routing key, or the SMTP password.
	Secret string
	From   string
	To     []string
	// CAFile holds the certificates to trust in place of the system's.
	CAFile string
}

// String is safe for logs. It shows only the type and the host.
func (r Receiver) String() string {
	u, err := url.Parse(r.address())
	if err != nil {
		return string(r.Type)
	}
	if u.Host == "" || hostMayHoldPassword(u) {
		return string(r.Type)
	}
	return string(r.Type) + " " + u.Host
}

// hostMayHoldPassword detects a password with an unescaped / ? or #. The parser
// takes the user and the start of such a password for the host and the port.
func hostMayHoldPassword(u *url.URL) bool {
	looksLikeLogin := u.User == nil && strings.Contains(u.Host, ":")
	return looksLikeLogin && strings.Contains(u.Path+u.RawQuery+u.Fragment, "@")
}

func (r Receiver) address() string {
	if r.Type == PagerDuty {
		return cmp.Or(r.URL, pagerDutyURL)
	}
	return r.URL
}

// Validate checks the settings without using the network. Its errors never
// hold a secret.
func (r Receiver) Validate() error {
	var err error
	switch r.Type {
	case Command:
		if strings.TrimSpace(r.Command) == "" {
			err = errors.New("the command is missing")
		}
	case Email:
		_, err = r.mailer()
	case Webhook, Slack, PagerDuty, Alertmanager:
		err = r.validateHTTP()
	default:
		return fmt.Errorf("unknown alert type %q; use one of %v", r.Type, Types)
	}
	unusedTemplate := r.Template != "" && r.Type != Webhook
	if err == nil && unusedTemplate {
		err = errors.New("only a webhook takes a template")
	}
	if err != nil {
		return fmt.Errorf("%s alert: %w", r.Type, err)
	}
	return nil
}

// id names the receiver in the state file. A new mail password does not make
// a new receiver, but a new routing key does.
func (r Receiver) id() string {
	if r.Type == Email {
		r.Secret = ""
	}
	fields := []string{string(r.Type), r.Command, r.URL, r.Template, r.Secret}
	return digest(slices.Concat(fields, r.Headers, r.To)...)
}

// splitByAddress makes one receiver for each mail address. An address that bounces
// then neither blocks the other addresses nor makes them get a message twice.
func (r Receiver) splitByAddress() []Receiver {
	if r.Type != Email || len(r.To) < 2 {
		return []Receiver{r}
	}
	var receivers []Receiver
	for _, to := range r.To {
		single := r
		single.To = []string{to}
		receivers = append(receivers, single)
	}
	return receivers
}

// send makes one attempt to deliver the event.
func (r Receiver) send(ctx context.Context, e Event) error {
	if err := r.Validate(); err != nil {
		return permanentError{err}
	}
	switch r.Type {
	case Command:
		return r.runCommand(ctx, e)
	case Email:
		m, err := r.mailer()
		if err != nil {
			return permanentError{err}
		}
		return m.send(ctx, e)
	default:
		body, err := r.payload(e)
		if err != nil {
			return permanentError{err}
		}
		return r.post(ctx, body)
	}
}

func (r Receiver) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{}
	if r.CAFile == "" {
		return config, nil
	}
	data, err := os.ReadFile(r.CAFile)
	if err != nil {
		return nil, fmt.Errorf("read the CA file: %w", err)
	}
	config.RootCAs = x509.NewCertPool()
	if !config.RootCAs.AppendCertsFromPEM(data) {
		return nil, fmt.Errorf("the CA file %s holds no PEM certificate", r.CAFile)
	}
	return config, nil
}
