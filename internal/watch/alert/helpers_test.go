package alert

import (
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"redoubt/internal/rig"
)

const token = "s3cr3t-t0ken"

var (
	epoch  = time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)
	broken = Finding{Kind: ShipFailed, Place: "east", Problem: "connection refused"}
	fixed  = Finding{Kind: ShipFailed, Place: "east"}
)

// list collects what servers and loggers produce on other goroutines.
type list[T any] struct {
	mu    sync.Mutex
	items []T
}

func (l *list[T]) add(item T) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.items = append(l.items, item)
}

func (l *list[T]) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.items)
}

func (l *list[T]) take() []T {
	l.mu.Lock()
	defer l.mu.Unlock()
	items := l.items
	l.items = nil
	return items
}

type logBuffer struct{ list[string] }

func (l *logBuffer) Write(p []byte) (int, error) {
	l.add(string(p))
	return len(p), nil
}

func (l *logBuffer) logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }
func (l *logBuffer) text() string         { return strings.Join(l.take(), "") }

type request struct {
	*http.Request
	body string
}

// hook is a web server that records the requests that it accepts.
type hook struct {
	list[request]
	url    string
	status atomic.Int32 // If status is set, requests are rejected with it.
	tries  atomic.Int32
}

func newHook(t *testing.T) *hook {
	h := &hook{}
	h.url = serve(t, h.ServeHTTP)
	return h
}

func (h *hook) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h.tries.Add(1)
	body, _ := io.ReadAll(r.Body)
	if status := h.status.Load(); status != 0 {
		w.Header().Set("Location", "/elsewhere")
		http.Error(w, "cannot POST "+r.RequestURI+" as "+r.Header.Get("Authorization"), int(status))
		return
	}
	h.add(request{r, string(body)})
}

func (h *hook) receiver() Receiver { return Receiver{Type: Webhook, URL: h.url + "/" + token} }

// expect checks the events since the last call, each as "state place".
func (h *hook) expect(t *testing.T, want ...string) {
	t.Helper()
	var got []string
	for _, r := range h.take() {
		e := decode[Event](t, r.body)
		got = append(got, string(e.State)+" "+e.Place)
	}
	equal(t, got, want)
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// fixture makes a new Notifier for each report, as cron would.
type fixture struct {
	file      string
	now       time.Time
	remind    time.Duration
	timeout   time.Duration
	memory    *Memory
	receivers []Receiver
	log       logBuffer
}

func newFixture(t *testing.T, receivers ...Receiver) *fixture {
	t.Parallel()
	return &fixture{
		file:      filepath.Join(t.TempDir(), "state", "alerts.json"),
		now:       epoch,
		timeout:   2 * time.Second,
		receivers: receivers,
	}
}

func (w *fixture) notifier() *Notifier {
	return &Notifier{
		Name: "cache", StateFile: w.file, Receivers: w.receivers, Remind: w.remind, Timeout: w.timeout,
		Now: func() time.Time { return w.now }, Log: w.log.logger(), Memory: w.memory,
	}
}

// reportAfter moves the clock by d, and reports the findings.
func (w *fixture) reportAfter(t *testing.T, d time.Duration, findings ...Finding) {
	w.now = w.now.Add(d)
	w.notifier().Report(t.Context(), findings...)
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	rig.Must(t, json.Unmarshal([]byte(text), &value))
	return value
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

// wantText checks that text has every part, and no secret.
func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q lacks %q", text, part)
		}
	}
	if strings.Contains(text, token) {
		t.Errorf("%q gives away a secret", text)
	}
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want one with %q", parts)
	}
	wantText(t, err.Error(), parts...)
}
