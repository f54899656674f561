package alert

import (
	"crypto/tls"
	"encoding/base64"
	"io"
	"mime"
	"mime/quotedprintable"
	"net"
	"net/mail"
	"net/textproto"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"redoubt/internal/rig"
)

type receivedMail struct {
	from, to, login, data string
	encrypted             bool
}

// smtpServer is just enough of an SMTP server.
type smtpServer struct {
	list[receivedMail]
	tls      *tls.Config
	implicit bool
	auth     string
	bounce   atomic.Bool // If bounce is set, the address gone@ is rejected.
}

func (p *smtpServer) start(t *testing.T) (addr string) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	t.Cleanup(func() { l.Close() })
	go func() {
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			go p.serve(conn)
		}
	}()
	return l.Addr().String()
}

func (p *smtpServer) serve(conn net.Conn) {
	defer conn.Close()
	var got receivedMail
	c := textproto.NewConn(conn)
	secure := func() {
		c = textproto.NewConn(tls.Server(conn, p.tls))
		got.encrypted = true
	}
	say := func(text string) { _ = c.PrintfLine("%s", text) }
	decodeBase64 := func(text string) string {
		data, _ := base64.StdEncoding.DecodeString(text)
		return string(data)
	}
	ask := func() string {
		say("334 Pw==")
		line, _ := c.ReadLine()
		return "\x00" + decodeBase64(line)
	}
	if p.implicit {
		secure()
	}
	say("220 ready")
	for {
		line, err := c.ReadLine()
		if err != nil {
			return
		}
		answer := "250 ok"
		verb, rest, _ := strings.Cut(line, " ")
		switch verb {
		case "EHLO":
			say("250-hello")
			if p.tls != nil && !got.encrypted {
				say("250-STARTTLS")
			}
			answer = "250 AUTH " + p.auth
		case "STARTTLS":
			say("220 go on")
			secure()
			continue
		case "AUTH":
			if plain, ok := strings.CutPrefix(rest, "PLAIN "); ok {
				got.login = decodeBase64(plain)
			} else {
				got.login = ask() + ask()
			}
			answer = "235 welcome"
			if !strings.HasPrefix(got.login, "\x00ann\x00") {
				answer = "535 no such login: " + got.login
			}
		case "MAIL":
			got.from = rest
		case "RCPT":
			got.to = rest
			if p.bounce.Load() && strings.Contains(rest, "gone@") {
				answer = "550 unknown user"
			}
		case "DATA":
			say("354 go on")
			data, _ := c.ReadDotBytes()
			got.data = string(data)
			p.add(got)
		case "QUIT":
			return // Hanging up without a reply must not cause a second copy.
		}
		say(answer)
	}
}

func mailTo(url string) Receiver {
	return Receiver{Type: Email, URL: url, From: "Redoubt <redoubt@example.test>", To: []string{"ops@example.test"}}
}

func TestMailMessage(t *testing.T) {
	p := &smtpServer{}
	w := newFixture(t, mailTo("smtp://"+p.start(t)))
	problem := "first\n.\n" + strings.Repeat("é", 2000)
	w.reportAfter(t, 0, Finding{Kind: Stale, Place: "süd\r\nBcc: x@example.test", Problem: problem})
	got := p.take()
	equal(t, len(got), 1)
	equal(t, []string{got[0].from, got[0].to}, []string{"FROM:<redoubt@example.test>", "TO:<ops@example.test>"})
	m, err := mail.ReadMessage(strings.NewReader(got[0].data))
	rig.Must(t, err)
	subject, err := new(mime.WordDecoder).DecodeHeader(m.Header.Get("Subject"))
	rig.Must(t, err)
	equal(t, subject, "[FIRING] Redoubt cache: stale at süd Bcc: x@example.test")
	equal(t, m.Header.Get("Bcc"), "")
	body, err := io.ReadAll(quotedprintable.NewReader(m.Body))
	rig.Must(t, err)
	wantText(t, string(body), problem)
}

func TestMailEncryptionAndLogin(t *testing.T) {
	config, ca := serverTLS(t)
	for scheme, p := range map[string]*smtpServer{
		"smtp":  {tls: config, auth: "LOGIN"},
		"smtps": {tls: config, auth: "LOGIN PLAIN", implicit: true},
	} {
		t.Run(scheme, func(t *testing.T) {
			good := mailTo(scheme + "://ann@" + p.start(t))
			good.Secret = token
			good.CAFile = ca
			untrusted := good
			untrusted.CAFile = ""
			stranger := good
			stranger.URL = strings.Replace(good.URL, "ann", "bob", 1)
			errs := newFixture(t, good, untrusted, stranger).notifier().Test(t.Context())
			rig.Must(t, errs[0])
			wantError(t, errs[1], "certificate")
			wantError(t, errs[2], "log in", "535")
			got := p.take()
			equal(t, len(got), 1)
			equal(t, got[0].login, "\x00ann\x00"+token)
			equal(t, got[0].encrypted, true)
		})
	}
}

func TestMailRequiresSTARTTLSBeyondLoopback(t *testing.T) {
	p := &smtpServer{}
	addr := p.start(t)
	send := func(url string) error {
		m, err := mailTo(url).mailer()
		rig.Must(t, err)
		m.addr = addr
		return m.send(t.Context(), testEvent("cache", epoch))
	}
	wantError(t, send("smtp://mail.invalid"), "no STARTTLS")
	rig.Must(t, send("smtp://mail.invalid?starttls=off"))
	equal(t, p.count(), 1)
}

func TestBouncingAddressSilencesNoOther(t *testing.T) {
	p := &smtpServer{}
	r := mailTo("smtp://" + p.start(t))
	r.To = []string{"gone@example.test", "ops@example.test"}
	w := newFixture(t, r)
	for _, want := range []string{"ops", "gone"} {
		p.bounce.Store(want == "ops")
		w.reportAfter(t, time.Hour, broken)
		got := p.take()
		equal(t, len(got), 1)
		equal(t, got[0].to, "TO:<"+want+"@example.test>")
	}
	wantText(t, w.log.text(), "gone@example.test", "550")
}

func TestSilentMailServer(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	defer l.Close()
	w := newFixture(t, mailTo("smtp://"+l.Addr().String()))
	w.timeout = 300 * time.Millisecond
	wantError(t, w.notifier().Test(t.Context())[0], "no answer in time")
}
