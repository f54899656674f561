package alert

import (
	"context"
	"errors"
	"io"
	"net/http"
	"regexp"
	"testing"
	"time"
)

func TestHeartbeat(t *testing.T) {
	h := newHook(t)
	ctx, cancel := context.WithCancel(t.Context())
	beat := Heartbeat{URL: h.url + "/a%2Fb?create=1"}
	beat.Start(ctx)(nil)
	finish := beat.Start(ctx)
	cancel()
	finish(errors.New("disk full"))
	got := h.take()
	equal(t, len(got), 4)
	first, second := got[0].URL.Query().Get("rid"), got[2].URL.Query().Get("rid")
	if first == second || !regexp.MustCompile(`^\w{8}-\w{4}-4\w{3}-[89ab]\w{3}-\w{12}$`).MatchString(first) {
		t.Errorf("run ids %q and %q", first, second)
	}
	equal(t, []string{got[0].RequestURI, got[1].RequestURI, got[2].RequestURI, got[3].RequestURI, got[3].body}, []string{
		"/a%2Fb/start?create=1&rid=" + first, "/a%2Fb?create=1&rid=" + first,
		"/a%2Fb/start?create=1&rid=" + second, "/a%2Fb/fail?create=1&rid=" + second, "disk full",
	})
}

func TestHeartbeatThatHangs(t *testing.T) {
	var log logBuffer
	Heartbeat{Log: log.logger()}.Start(t.Context())(nil)
	equal(t, log.text(), "")
	url := serve(t, func(http.ResponseWriter, *http.Request) { <-t.Context().Done() })
	finish := Heartbeat{URL: url + "/" + token, Log: log.logger()}.start(t.Context(), 600*time.Millisecond)
	equal(t, log.count(), 0) // Start has not waited for the first ping to fail.
	finish(nil)
	wantText(t, log.text(), "ping=start", "ping=success", "no answer in time")
}

func TestHeartbeatThatIsAcceptedAndIgnored(t *testing.T) {
	for reply, want := range map[string]string{
		"OK":                   "",
		"":                     "",
		`{"status": "logged"}`: "",
		"OK (not found)":       "reached no check",
		"OK (Not Found)\n":     "reached no check",
		"OK (rate limited)":    "rate limited",
		`{"ok":false,"msg":"Monitor not found or not active."}`: "reached no check",
	} {
		var log logBuffer
		url := serve(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, reply) })
		Heartbeat{URL: url + "/" + token, Log: log.logger()}.Start(t.Context())(nil)
		if want == "" {
			equal(t, log.text(), "")
		} else {
			wantText(t, log.text(), "ping=success", want)
		}
	}
}
