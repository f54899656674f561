package alert

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"mime"
	"mime/quotedprintable"
	"net"
	"net/smtp"
	"net/textproto"
	"slices"
	"strings"
	"time"
)

func (m *mailer) send(ctx context.Context, e Event) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", m.addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	// net/smtp takes no context, so closing the connection is the way to interrupt it.
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer stop()

	err = m.runSession(conn, e)
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		return fmt.Errorf("no answer in time: %w", ctx.Err())
	}
	reply, isReply := errors.AsType[*textproto.Error](err)
	rejected := isReply && reply.Code >= 500
	redacted := errors.New(Receiver{Secret: m.password}.redact(err.Error()))
	if rejected || isPermanent(err) {
		return permanentError{redacted}
	}
	return redacted
}

// runSession speaks SMTP on the connection, from the greeting to QUIT.
func (m *mailer) runSession(conn net.Conn, e Event) error {
	if m.encryption == implicitTLS {
		conn = tls.Client(conn, m.tls)
	}
	c, err := smtp.NewClient(conn, m.tls.ServerName)
	if err != nil {
		return fmt.Errorf("greet the mail server: %w", err)
	}
	if err := c.Hello(e.Host); err != nil {
		return fmt.Errorf("greet the mail server: %w", err)
	}
	if err := m.startTLSAndLogIn(c); err != nil {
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
	if err := sendData(c, m.message(e)); err != nil {
		return fmt.Errorf("send the message: %w", err)
	}
	// The server has accepted the message. A retry after a failed QUIT would send it twice.
	_ = c.Quit()
	return nil
}

func sendData(c *smtp.Client, message []byte) error {
	w, err := c.Data()
	if err != nil {
		return err
	}
	_, err = w.Write(message)
	return errors.Join(err, w.Close())
}

// startTLSAndLogIn does each of the two steps only if the settings ask for it.
func (m *mailer) startTLSAndLogIn(c *smtp.Client) error {
	offered, _ := c.Extension("STARTTLS")
	if m.encryption == startTLS && !offered {
		return permanentError{errors.New("the mail server offers no STARTTLS; use smtps://, or ?starttls=off without a password")}
	}
	wanted := m.encryption == startTLS || m.encryption == startTLSIfOffered
	if wanted && offered {
		if err := c.StartTLS(m.tls); err != nil {
			return fmt.Errorf("STARTTLS: %w", err)
		}
	}
	if m.user != "" {
		if err := c.Auth(&passwordAuth{user: m.user, password: m.password}); err != nil {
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
	atDomain := m.from.Address[strings.LastIndex(m.from.Address, "@"):]
	headers := []struct{ name, value string }{
		{"From", m.from.String()},
		{"To", strings.Join(to, ", ")},
		{"Subject", mime.QEncoding.Encode("utf-8", truncate(e.Title(), 200))},
		{"Date", e.Time.Format(time.RFC1123Z)},
		{"Message-ID", "<" + rand.Text() + atDomain + ">"},
		{"Auto-Submitted", "auto-generated"},
		{"MIME-Version", "1.0"},
		{"Content-Type", "text/plain; charset=utf-8"},
		{"Content-Transfer-Encoding", "quoted-printable"},
	}
	var b bytes.Buffer
	for _, header := range headers {
		fmt.Fprintf(&b, "%s: %s\r\n", header.name, header.value)
	}
	b.WriteString("\r\n")
	body := quotedprintable.NewWriter(&b)
	fmt.Fprintf(body, "%s\n\n%s\n", e.Title(), e.Text())
	_ = body.Close() // Writing to a buffer cannot fail.
	return b.Bytes()
}

// passwordAuth is an smtp.Auth for the PLAIN and LOGIN mechanisms. Exchange needs
// LOGIN, which net/smtp lacks.
type passwordAuth struct {
	user, password string
	// answers are the replies that LOGIN has yet to send.
	answers []string
}

func (a *passwordAuth) Start(server *smtp.ServerInfo) (string, []byte, error) {
	switch {
	case slices.Contains(server.Auth, "PLAIN"):
		return "PLAIN", []byte("\x00" + a.user + "\x00" + a.password), nil
	case slices.Contains(server.Auth, "LOGIN"):
		a.answers = []string{a.user, a.password}
		return "LOGIN", nil, nil
	}
	return "", nil, permanentError{errors.New("the mail server offers neither AUTH PLAIN nor AUTH LOGIN")}
}

func (a *passwordAuth) Next(_ []byte, more bool) ([]byte, error) {
	if !more {
		return nil, nil
	}
	if len(a.answers) == 0 {
		return nil, errors.New("the mail server asks for more than a user and a password")
	}
	answer := a.answers[0]
	a.answers = a.answers[1:]
	return []byte(answer), nil
}
