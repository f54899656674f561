package alert

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/mail"
	"net/url"
	"strings"
)

// encryption is how a connection to a mail server is protected.
type encryption int

const (
	startTLS encryption = iota
	startTLSIfOffered
	implicitTLS
	plaintext
)

func (e encryption) defaultPort() string {
	switch e {
	case implicitTLS:
		return "465"
	case plaintext:
		return "25"
	default:
		return "587"
	}
}

// startTLSOff is the only query that a mail server's URL may have.
const startTLSOff = "starttls=off"

// mailer is an Email receiver's settings, parsed.
type mailer struct {
	addr           string
	encryption     encryption
	tls            *tls.Config
	user, password string
	from           *mail.Address
	to             []*mail.Address
}

func (r Receiver) mailer() (*mailer, error) {
	u, err := parseURL(r.URL, "smtp", "smtps")
	if err != nil {
		return nil, err
	}
	if err := checkMailURL(u, r.Secret); err != nil {
		return nil, err
	}
	m := &mailer{user: u.User.Username(), password: r.Secret, encryption: r.mailEncryption(u)}
	port := u.Port()
	if port == "" {
		port = m.encryption.defaultPort()
	}
	m.addr = net.JoinHostPort(u.Hostname(), port)
	m.tls, err = r.tlsConfig()
	if err != nil {
		return nil, err
	}
	m.tls.ServerName = u.Hostname()
	m.from, err = parseSender(r.From)
	if err != nil {
		return nil, err
	}
	m.to, err = parseRecipients(r.To)
	if err != nil {
		return nil, err
	}
	return m, nil
}

// checkMailURL checks that the URL's user and options agree with the password.
func checkMailURL(u *url.URL, password string) error {
	_, passwordInURL := u.User.Password()
	hasUser := u.User.Username() != ""
	validOption := u.RawQuery == startTLSOff && u.Scheme == "smtp"
	unencryptedOnNetwork := u.RawQuery == startTLSOff && !isLoopback(u.Hostname())
	switch {
	case passwordInURL:
		return errors.New("give the password as the secret, not in the URL")
	case hasUser && password == "":
		return errors.New("the secret (the SMTP password) is missing")
	case !hasUser && password != "":
		return errors.New("a password needs a user: smtp://user@host:port")
	case u.RawQuery != "" && !validOption:
		return errors.New("the URL's only option is starttls=off, with smtp://")
	case unencryptedOnNetwork && password != "":
		return errors.New("starttls=off would send the password in the clear")
	}
	return nil
}

func (r Receiver) mailEncryption(u *url.URL) encryption {
	switch {
	case u.Scheme == "smtps":
		return implicitTLS
	case u.RawQuery == startTLSOff:
		return plaintext
	case !isLoopback(u.Hostname()):
		return startTLS
	case u.User.Username() == "" && r.CAFile == "":
		// A local relay's certificate is seldom valid, and TLS would protect nothing here.
		return plaintext
	}
	return startTLSIfOffered
}

func isLoopback(host string) bool {
	return strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()
}

func parseSender(text string) (*mail.Address, error) {
	if text == "" {
		return nil, errors.New("the from address is missing")
	}
	from, err := mail.ParseAddress(text)
	if err != nil {
		return nil, fmt.Errorf("from address %q: %w", text, err)
	}
	return from, nil
}

func parseRecipients(texts []string) ([]*mail.Address, error) {
	if len(texts) == 0 {
		return nil, errors.New("the to address is missing")
	}
	var recipients []*mail.Address
	for _, text := range texts {
		to, err := mail.ParseAddress(text)
		if err != nil {
			return nil, fmt.Errorf("to address %q: %w", text, err)
		}
		recipients = append(recipients, to)
	}
	return recipients, nil
}
