package alert

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"time"
)

const heartbeatTimeout = 10 * time.Second

// Heartbeat pings a dead-man's switch in the manner of healthchecks.io.
type Heartbeat struct {
	URL string // The URL is a secret. If it is empty, no pings are sent.
	Log *slog.Logger
}

// Start pings, in the background, that a run has started. The finish function pings
// the run's outcome. It takes at most 15 s, and works even if ctx is cancelled by
// then. Failed pings are only logged.
func (h Heartbeat) Start(ctx context.Context) (finish func(err error)) {
	return h.start(ctx, heartbeatTimeout)
}

func (h Heartbeat) start(ctx context.Context, timeout time.Duration) func(error) {
	if h.URL == "" {
		return func(error) {}
	}
	ctx = context.WithoutCancel(ctx)
	runID := newUUID()
	started := make(chan struct{})
	go func() {
		defer close(started)
		h.ping(ctx, timeout/2, "/start", runID, "")
	}()
	return func(err error) {
		// A start ping that arrived after the outcome would look like a run that hangs.
		<-started
		if err != nil {
			h.ping(ctx, timeout, "/fail", runID, truncate(err.Error(), maxMessage))
		} else {
			h.ping(ctx, timeout, "", runID, "")
		}
	}
}

// ping sends one ping, and logs a failure.
func (h Heartbeat) ping(ctx context.Context, timeout time.Duration, suffix, runID, body string) {
	err := h.send(ctx, timeout, suffix, runID, body)
	if err == nil {
		return
	}
	name := "success"
	if suffix != "" {
		name = strings.TrimPrefix(suffix, "/")
	}
	loggerOrDefault(h.Log).Warn("heartbeat not delivered", "ping", name, "error", err)
}

func (h Heartbeat) send(ctx context.Context, timeout time.Duration, suffix, runID, body string) error {
	u, err := parseURL(h.URL, "http", "https")
	if err != nil {
		return err
	}
	if suffix != "" {
		u.Path = strings.TrimRight(u.Path, "/") + suffix
		// net/url ignores RawPath unless it is an encoding of Path.
		u.RawPath = strings.TrimRight(u.RawPath, "/") + suffix
	}
	u.RawQuery = strings.TrimPrefix(u.RawQuery+"&rid="+runID, "&")
	r := Receiver{Type: Webhook, URL: u.String(), Headers: []string{"Content-Type: text/plain; charset=utf-8"}}

	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return retry(ctx, timeout, func() error { return r.postAndCheck(ctx, []byte(body), r.checkPingResponse) })
}

// checkPingResponse also reads the text of a success. A service may answer 200 to a ping that it
// ignores, and then nothing would notice a dead agent.
func (r Receiver) checkPingResponse(resp *http.Response) error {
	if err := r.checkResponse(resp); err != nil {
		return err
	}
	// A long reply is a page, in which these words may mean anything.
	const maxReplyBytes = 200
	reply, _ := io.ReadAll(io.LimitReader(resp.Body, maxReplyBytes+1))
	if len(reply) > maxReplyBytes {
		return nil
	}
	switch text := strings.ToLower(string(reply)); {
	case strings.Contains(text, "not found"):
		return permanentError{errors.New("the heartbeat reached no check: the service answered \"not found\"; correct the URL")}
	case strings.Contains(text, "rate limited"):
		return permanentError{errors.New("the service ignored the ping as \"rate limited\"; back up less often, or use another check")}
	}
	return nil
}

// newUUID returns a random UUID.
func newUUID() string {
	var b [16]byte
	_, _ = rand.Read(b[:])  // It never fails.
	b[6] = b[6]&0x0f | 0x40 // The version is 4.
	b[8] = b[8]&0x3f | 0x80 // The variant is that of RFC 9562.
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
