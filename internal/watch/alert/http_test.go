package alert

import (
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"redoubt/internal/rig"
)

func TestWebhook(t *testing.T) {
	plain, custom := newHook(t), newHook(t)
	w := newFixture(t, Receiver{Type: Webhook, URL: strings.Replace(plain.url, "//", "//ann:pw@", 1)}, Receiver{
		Type: Webhook, URL: custom.url + "/a%2Fb?z=%2F&a=1", Template: `{"content":{{json .Message}},"state":"{{.State}}"}`,
		Headers: []string{"Authorization: Bearer " + token, "content-type: text/json", "Host: hooks.test"},
	})
	w.reportAfter(t, 0, Finding{Kind: Damaged, Place: "east", Problem: "a \"b\"\n"})
	got := plain.take()[0]
	equal(t, decode[map[string]string](t, got.body), map[string]string{
		"kind": "damaged", "state": "firing", "name": "cache", "place": "east", "message": "a \"b\"\n",
		"time": "2030-01-02T03:04:05Z", "since": "2030-01-02T03:04:05Z", "host": hostname(),
	})
	user, password, _ := got.BasicAuth()
	equal(t, got.Method, "POST")
	equal(t, got.Header.Get("Content-Type"), "application/json")
	equal(t, []string{user, password}, []string{"ann", "pw"})
	got = custom.take()[0]
	equal(t, got.body, `{"content":"a \"b\"\n","state":"firing"}`)
	equal(t, got.RequestURI, "/a%2Fb?z=%2F&a=1")
	equal(t, got.Header.Get("Authorization"), "Bearer "+token)
	equal(t, got.Header.Get("Content-Type"), "text/json")
	equal(t, got.Host, "hooks.test")
}

func TestSlack(t *testing.T) {
	h := newHook(t)
	w := newFixture(t, Receiver{Type: Slack, URL: h.url})
	w.reportAfter(t, 0, Finding{Kind: ShipFailed, Place: "east", Problem: "<!channel> & co"})
	w.reportAfter(t, time.Hour, fixed)
	got := h.take()
	type message struct{ Text string }
	wantText(t, decode[message](t, got[0].body).Text, "[FIRING] Redoubt cache: ship-failed at east\n&lt;!channel&gt; &amp; co")
	wantText(t, decode[message](t, got[1].body).Text, "[RESOLVED]", "Ended at 2030-01-02T04:04:05Z")
}

func TestPagerDuty(t *testing.T) {
	h := newHook(t)
	w := newFixture(t, Receiver{Type: PagerDuty, URL: h.url, Secret: token})
	w.reportAfter(t, 0, Finding{Kind: ShipFailed, Place: "east", Problem: strings.Repeat("語", 9000)})
	w.reportAfter(t, time.Hour, fixed)
	equal(t, w.notifier().Test(t.Context()), []error{nil})
	type event struct {
		Key     string `json:"routing_key"`
		Action  string `json:"event_action"`
		Dedup   string `json:"dedup_key"`
		Payload struct{ Summary, Source, Severity string }
	}
	var got []event
	actions := []string{"trigger", "resolve"}
	for i, r := range h.take() {
		got = append(got, decode[event](t, r.body))
		equal(t, got[i].Key, token)
		equal(t, got[i].Action, actions[i%2])
	}
	// The real alert and the test alert each have a key of their own.
	equal(t, got[0].Dedup, got[1].Dedup)
	equal(t, got[1].Dedup == got[2].Dedup, false)
	equal(t, got[2].Dedup, got[3].Dedup)
	p := got[0].Payload
	equal(t, []string{p.Source, p.Severity}, []string{hostname(), "critical"})
	if len(p.Summary) > 1024 || !strings.HasSuffix(p.Summary, "語…") {
		t.Errorf("summary of %d bytes: %q", len(p.Summary), p.Summary)
	}
}

type managedAlert struct {
	Labels, Annotations map[string]string
	StartsAt, EndsAt    time.Time
}

func TestAlertmanager(t *testing.T) {
	h := newHook(t)
	w := newFixture(t, Receiver{Type: Alertmanager, URL: h.url + "/prefix/"})
	w.reportAfter(t, 0, broken)
	w.reportAfter(t, time.Hour) // The alert is renewed although reminders are off.
	w.reportAfter(t, time.Hour, fixed)
	got := h.take()
	equal(t, len(got), 3)
	for i, ends := range []time.Duration{alertmanagerLease, alertmanagerLease + time.Hour, 2 * time.Hour} {
		equal(t, got[i].URL.Path, "/prefix/api/v2/alerts")
		a := decode[[]managedAlert](t, got[i].body)[0]
		equal(t, a.Labels, map[string]string{
			"alertname": "RedoubtShipFailed", "kind": "ship-failed", "name": "cache", "place": "east", "severity": "critical",
		})
		equal(t, a.Annotations["description"], broken.Problem)
		equal(t, []time.Time{a.StartsAt, a.EndsAt}, []time.Time{epoch, epoch.Add(ends)})
	}
}

func TestWhatIsRetried(t *testing.T) {
	triesByStatus := map[int32]int32{301: 1, 302: 1, 307: 1, 400: 1, 404: 1, 408: maxTries, 429: maxTries, 503: maxTries}
	for status, tries := range triesByStatus {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			h := newHook(t)
			h.status.Store(status)
			w := newFixture(t, Receiver{
				Type:    Webhook,
				URL:     h.url + "/" + token + "?q=query-key",
				Headers: []string{"Authorization: Bearer header-key"},
			})
			err := w.notifier().Test(t.Context())[0]
			wantError(t, err, fmt.Sprint("HTTP ", status), "webhook 127.0.0.1")
			equal(t, strings.Contains(err.Error(), "-key"), false)
			equal(t, h.tries.Load(), tries)
		})
	}
}

func TestRetryAfterBeyondTheDeadline(t *testing.T) {
	h := &hook{}
	h.status.Store(http.StatusTooManyRequests)
	h.url = serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Retry-After", "3600")
		h.ServeHTTP(w, r)
	})
	wantError(t, newFixture(t, h.receiver()).notifier().Test(t.Context())[0], "429")
	equal(t, h.tries.Load(), 1)
}

func serverTLS(t *testing.T) (config *tls.Config, caFile string) {
	certFile, keyFile := rig.Certificate(t)
	cert, err := tls.LoadX509KeyPair(certFile, keyFile)
	rig.Must(t, err)
	return &tls.Config{Certificates: []tls.Certificate{cert}}, certFile
}

func TestHTTPS(t *testing.T) {
	config, ca := serverTLS(t)
	server := httptest.NewUnstartedServer(&hook{})
	server.TLS = config
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	url := server.URL + "/" + token
	w := newFixture(t, Receiver{Type: Webhook, URL: url, CAFile: ca}, Receiver{Type: Webhook, URL: url})
	errs := w.notifier().Test(t.Context())
	rig.Must(t, errs[0])
	wantError(t, errs[1], "certificate")
}

func TestValidate(t *testing.T) {
	url := "http://127.0.0.1:1/" + token
	to := []string{"ops@example.test"}
	mail := func(url, secret string) Receiver {
		return Receiver{Type: Email, URL: url, Secret: secret, From: to[0], To: to}
	}
	for want, r := range map[string]Receiver{
		"unknown alert type":  {Type: "pigeon"},
		"command is missing":  {Type: Command, Command: " "},
		"URL is missing":      {Type: Slack},
		"malformed":           {Type: Webhook, URL: "http://ann:" + token + "/@127.0.0.1"},
		"must start with":     {Type: Alertmanager, URL: token},
		"no host":             {Type: Webhook, URL: "http:///" + token},
		"routing key":         {Type: PagerDuty, URL: url},
		"header 1":            {Type: Webhook, URL: url, Headers: []string{token}},
		"header 2":            {Type: Webhook, URL: url, Headers: []string{"A: b", "C: " + token + "\r\nD: e"}},
		"Mesage":              {Type: Webhook, URL: url, Template: "{{.Mesage}}"},
		"unclosed":            {Type: Webhook, URL: url, Template: "{{.Message"},
		"only a webhook":      {Type: Slack, URL: url, Template: "x"},
		"CA file":             {Type: Webhook, URL: url, CAFile: t.TempDir()},
		"SMTP password":       mail("smtp://ann@127.0.0.1", ""),
		"needs a user":        mail("smtp://127.0.0.1", token),
		"not in the URL":      mail("smtp://ann:"+token+"@127.0.0.1", ""),
		"in the clear":        mail("smtp://ann@mail.invalid?starttls=off", token),
		"only option":         mail("smtp://127.0.0.1?tls=no", ""),
		"from address":        {Type: Email, URL: "smtp://127.0.0.1", To: to},
		"to address is":       {Type: Email, URL: "smtp://127.0.0.1", From: to[0]},
		`to address "a@b\r\n`: {Type: Email, URL: "smtp://127.0.0.1", From: to[0], To: []string{"a@b\r\nBcc: c@d"}},
	} {
		wantError(t, r.Validate(), want)
		wantText(t, r.String(), string(r.Type))
	}
	equal(t, Receiver{Type: Slack, URL: "https://ann:pw@127.0.0.1:1/" + token}.String(), "slack 127.0.0.1:1")
	rig.Must(t, ValidateURL(url))
	wantError(t, ValidateURL("ftp://127.0.0.1/"+token), "https://")
}

func TestCut(t *testing.T) {
	for limit := 3; limit < 20; limit++ {
		if got := truncate("é語\xff😀 plain text", limit); len(got) > limit || !utf8.ValidString(got) {
			t.Errorf("cut to %d: %q", limit, got)
		}
	}
	equal(t, truncate("語語", 6), "語語")
}

func TestTheManualsTemplateTellsTheStartFromTheEnd(t *testing.T) {
	manual := string(rig.ReadFile(t, filepath.Join(rig.Root(), "docs/alerts.md")))
	template := regexp.MustCompile(`template: '(.*)'`).FindStringSubmatch(manual)[1]
	h := newHook(t)
	w := newFixture(t, Receiver{Type: Webhook, URL: h.url, Template: template})
	w.reportAfter(t, 0, Finding{Kind: BackupFailed, Problem: `a "full" disk`})
	w.reportAfter(t, time.Minute, Finding{Kind: BackupFailed})
	got := h.take()
	equal(t, len(got), 2)
	wantText(t, decode[map[string]string](t, got[0].body)["content"], "[FIRING]", "backup-failed", `a "full" disk`)
	wantText(t, decode[map[string]string](t, got[1].body)["content"], "[RESOLVED]", "Ended at")

	for field := range reflect.TypeFor[Event]().Fields() {
		wantText(t, manual, "`."+field.Name+"`")
	}
	for method := range reflect.TypeFor[Event]().Methods() {
		wantText(t, manual, "`."+method.Name+"`")
	}
}
