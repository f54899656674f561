package alert

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"mime"
	"mime/quotedprintable"
	"net"
	"net/mail"
	"net/smtp"
	"net/textproto"
	"slices"
	"strings"
	"time"
)

// encryption is how a connection to a mail server is protected.
type encryption int

const (
	startTLS encryption = iota
	startTLSIfOffered
	implicitTLS
	plaintext
)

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
	m := &mailer{user: u.User.Username(), password: r.Secret}
	host, port := u.Hostname(), "587"
	loopback := strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()
	off := u.RawQuery == "starttls=off"
	switch _, inURL := u.User.Password(); {
	case inURL:
		return nil, errors.New("give the password as the secret, not in the URL")
	case m.user != "" && m.password == "":
		return nil, errors.New("the secret (the SMTP password) is missing")
	case m.user == "" && m.password != "":
		return nil, errors.New("a password needs a user: smtp://user@host:port")
	case u.RawQuery != "" && (!off || u.Scheme == "smtps"):
		return nil, errors.New("the URL's only option is starttls=off, with smtp://")
	case off && m.password != "" && !loopback:
		return nil, errors.New("starttls=off would send the password in the clear")
	case u.Scheme == "smtps":
		m.encryption, port = implicitTLS, "465"
	case off || loopback && m.user == "" && r.CAFile == "":
		// A local relay's certificate is seldom valid, and guards nothing.
		m.encryption, port = plaintext, "25"
	case loopback:
		m.encryption = startTLSIfOffered
	}
	m.addr = net.JoinHostPort(host, cmp.Or(u.Port(), port))
	if m.tls, err = r.tlsConfig(); err != nil {
		return nil, err
	}
	m.tls.ServerName = host
	if r.From == "" {
		return nil, errors.New("the from address is missing")
	}
	if m.from, err = mail.ParseAddress(r.From); err != nil {
		return nil, fmt.Errorf("from address %q: %w", r.From, err)
	}
	if len(r.To) == 0 {
		return nil, errors.New("the to address is missing")
	}
	for _, text := range r.To {
		to, err := mail.ParseAddress(text)
		if err != nil {
			return nil, fmt.Errorf("to address %q: %w", text, err)
		}
		m.to = append(m.to, to)
	}
	return m, nil
}

func (m *mailer) send(ctx context.Context, e Event) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", m.addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })() // net/smtp knows no deadlines
	if err = m.converse(conn, e); err == nil {
		return nil
	}
	if ctx.Err() != nil {
		return fmt.Errorf("no answer in time: %w", ctx.Err())
	}
	reply, ok := errors.AsType[*textproto.Error](err)
	final := refused(err) || ok && reply.Code >= 500
	if err = errors.New(Receiver{Secret: m.password}.quote(err.Error())); final {
		return refusal{err}
	}
	return err
}

func (m *mailer) converse(conn net.Conn, e Event) error {
	if m.encryption == implicitTLS {
		conn = tls.Client(conn, m.tls)
	}
	c, err := smtp.NewClient(conn, m.tls.ServerName)
	if err == nil {
		err = c.Hello(e.Host)
	}
	if err != nil {
		return fmt.Errorf("greet the mail server: %w", err)
	}
	if err := m.secure(c); err != nil {
		return err
	}
	if err := c.Mail(m.from.Address); err != nil {
		return fmt.Errorf("mail from %s: %w", m.from.Address, err)
	}
	for _, to := range m.to {
		if err := c.Rcpt(to.Address); err != nil {
			return fmt.Errorf("mail to %s: %w", to.Address, err)
		}
	}
	w, err := c.Data()
	if err == nil {
		_, err = w.Write(m.message(e))
		err = errors.Join(err, w.Close())
	}
	if err != nil {
		return fmt.Errorf("send the message: %w", err)
	}
	_ = c.Quit() // the message is accepted, and a retry would double it
	return nil
}

// secure starts TLS and logs in, as far as the settings ask.
func (m *mailer) secure(c *smtp.Client) error {
	offered, _ := c.Extension("STARTTLS")
	if m.encryption == startTLS && !offered {
		return refusal{errors.New("the mail server offers no STARTTLS; use smtps://, or ?starttls=off without a password")}
	}
	if m.encryption == startTLS || m.encryption == startTLSIfOffered && offered {
		if err := c.StartTLS(m.tls); err != nil {
			return fmt.Errorf("STARTTLS: %w", err)
		}
	}
	if m.user != "" {
		if err := c.Auth(&login{user: m.user, password: m.password}); err != nil {
			return fmt.Errorf("log in: %w", err)
		}
	}
	return nil
}

func (m *mailer) message(e Event) []byte {
	var to []string
	for _, address := range m.to {
		to = append(to, address.String())
	}
	var b bytes.Buffer
	for _, field := range [][2]string{
		{"From", m.from.String()},
		{"To", strings.Join(to, ", ")},
		{"Subject", mime.QEncoding.Encode("utf-8", cut(e.title(), 200))},
		{"Date", e.Time.Format(time.RFC1123Z)},
		{"Message-ID", "<" + rand.Text() + m.from.Address[strings.LastIndex(m.from.Address, "@"):] + ">"},
		{"Auto-Submitted", "auto-generated"},
		{"MIME-Version", "1.0"},
		{"Content-Type", "text/plain; charset=utf-8"},
		{"Content-Transfer-Encoding", "quoted-printable"},
	} {
		fmt.Fprintf(&b, "%s: %s\r\n", field[0], field[1])
	}
	b.WriteString("\r\n")
	body := quotedprintable.NewWriter(&b)
	fmt.Fprintf(body, "%s\n\n%s\n", e.title(), e.text())
	_ = body.Close() // a buffer takes everything
	return b.Bytes()
}

// login speaks PLAIN, and also LOGIN, which net/smtp lacks and Exchange needs.
type login struct {
	user, password string
	answers        []string
}

func (l *login) Start(server *smtp.ServerInfo) (string, []byte, error) {
	switch {
	case slices.Contains(server.Auth, "PLAIN"):
		return "PLAIN", []byte("\x00" + l.user + "\x00" + l.password), nil
	case slices.Contains(server.Auth, "LOGIN"):
		l.answers = []string{l.user, l.password}
		return "LOGIN", nil, nil
	}
	return "", nil, refusal{errors.New("the mail server offers neither AUTH PLAIN nor AUTH LOGIN")}
}

func (l *login) Next(_ []byte, more bool) ([]byte, error) {
	if !more {
		return nil, nil
	}
	if len(l.answers) == 0 {
		return nil, errors.New("the mail server asks for more than a user and a password")
	}
	answer := l.answers[0]
	l.answers = l.answers[1:]
	return []byte(answer), nil
}
