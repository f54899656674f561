package alert

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"strings"
	"time"
)

const heartbeatTimeout = 10 * time.Second

// Heartbeat pings a dead-man's switch in the manner of healthchecks.io.
type Heartbeat struct {
	URL string // a secret; empty for no pings
	Log *slog.Logger
}

// Start announces a run in the background. Finish reports its outcome, within
// 15 s, even if ctx is cancelled by then. Failed pings are only logged.
func (h Heartbeat) Start(ctx context.Context) (finish func(err error)) {
	return h.start(ctx, heartbeatTimeout)
}

func (h Heartbeat) start(ctx context.Context, timeout time.Duration) func(error) {
	if h.URL == "" {
		return func(error) {}
	}
	ctx, run := context.WithoutCancel(ctx), uuid()
	started := make(chan struct{})
	go func() {
		defer close(started)
		h.ping(ctx, timeout/2, "/start", run, "")
	}()
	return func(err error) {
		<-started // a start that came last would look like a run that hangs
		if err != nil {
			h.ping(ctx, timeout, "/fail", run, cut(err.Error(), maxMessage))
		} else {
			h.ping(ctx, timeout, "", run, "")
		}
	}
}

func (h Heartbeat) ping(ctx context.Context, timeout time.Duration, suffix, run, body string) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	u, err := parseURL(h.URL, "http", "https")
	if err == nil {
		if suffix != "" {
			u.Path = strings.TrimRight(u.Path, "/") + suffix
			u.RawPath = strings.TrimRight(u.RawPath, "/") + suffix // ignored unless it spells Path
		}
		u.RawQuery = strings.TrimPrefix(u.RawQuery+"&rid="+run, "&")
		r := Receiver{Type: Webhook, URL: u.String(), Headers: []string{"Content-Type: text/plain; charset=utf-8"}}
		err = retry(ctx, timeout, func() error { return r.post(ctx, []byte(body)) })
	}
	if err != nil {
		cmp.Or(h.Log, slog.Default()).Warn("heartbeat not delivered", "ping", cmp.Or(strings.TrimPrefix(suffix, "/"), "success"), "error", err)
	}
}

func uuid() string {
	var b [16]byte
	_, _ = rand.Read(b[:]) // never fails
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
