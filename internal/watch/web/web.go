// Package web serves a daemon's status page, metrics and health check.
package web

import (
	"context"
	"io"
	"net/http"

	"redoubt/internal/redis/conn"
)

// Daemon is what the pages are made from.
type Daemon interface {
	Overview(context.Context) Overview
	ServerInfo(context.Context) (conn.Info, error)
}

// Handler serves /, /metrics and /healthz.
func Handler(d Daemon) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /{$}", pageHandler(d))
	mux.Handle("GET /metrics", metricsHandler(d))
	mux.HandleFunc("GET /healthz", serveHealth)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", securityPolicy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	})
}

// serveHealth checks nothing, so that an outage elsewhere does not get the agent restarted.
func serveHealth(w http.ResponseWriter, _ *http.Request) {
	_, _ = io.WriteString(w, "ok\n")
}
