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
	"regexp"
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

// String is safe for logs: the type and the host.
func (r Receiver) String() string {
	if u, err := url.Parse(r.address()); err == nil && u.Host != "" && !strayAt(u) {
		return string(r.Type) + " " + u.Host
	}
	return string(r.Type)
}

// strayAt spots a password with an unescaped / ? or #, whose start then passes
// for the host.
func strayAt(u *url.URL) bool {
	return u.User == nil && strings.Contains(u.Host, ":") && strings.Contains(u.Path+u.RawQuery+u.Fragment, "@")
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
	if err == nil && r.Template != "" && r.Type != Webhook {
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
	return digest(slices.Concat([]string{string(r.Type), r.Command, r.URL, r.Template, r.Secret}, r.Headers, r.To)...)
}

// split makes a receiver of each mail address, so that one that bounces neither
// silences the others nor makes them get a message twice.
func (r Receiver) split() []Receiver {
	if r.Type != Email || len(r.To) < 2 {
		return []Receiver{r}
	}
	var each []Receiver
	for _, to := range r.To {
		one := r
		one.To = []string{to}
		each = append(each, one)
	}
	return each
}

// send makes one try.
func (r Receiver) send(ctx context.Context, e Event) error {
	if err := r.Validate(); err != nil {
		return refusal{err}
	}
	switch r.Type {
	case Command:
		return r.run(ctx, e)
	case Email:
		m, err := r.mailer()
		if err != nil {
			return refusal{err}
		}
		return m.send(ctx, e)
	default:
		body, err := r.payload(e)
		if err != nil {
			return refusal{err}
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
	if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(data) {
		return nil, fmt.Errorf("the CA file %s holds no PEM certificate", r.CAFile)
	}
	return config, nil
}

var anyURL = regexp.MustCompile(`\w+://\S+`)

// quote makes the other side's words fit for a log. Servers and tools like to
// repeat the request that they turn down.
func (r Receiver) quote(text string) string {
	secrets := []string{r.Secret}
	parts := slices.Clone(r.Headers)
	if u, err := url.Parse(r.URL); err == nil {
		password, _ := u.User.Password()
		secrets = append(secrets, password)
		parts = append(parts, u.Path, u.EscapedPath(), u.RawQuery)
		for _, values := range u.Query() {
			parts = append(parts, values...)
		}
	}
	for _, part := range parts {
		for _, word := range strings.FieldsFunc(part, func(c rune) bool { return strings.ContainsRune("/&=: ", c) }) {
			if len(word) >= 6 { // shorter ones would blot out ordinary words
				secrets = append(secrets, word)
			}
		}
	}
	slices.SortFunc(secrets, func(a, b string) int { return len(b) - len(a) })
	text = anyURL.ReplaceAllString(text, "[URL]")
	for _, secret := range secrets {
		if secret != "" {
			text = strings.ReplaceAll(text, secret, "***")
		}
	}
	return cut(oneLine(text), 300)
}
