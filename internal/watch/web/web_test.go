package web

import (
	"net/http"
	"testing"
)

func TestRoutes(t *testing.T) {
	for _, c := range []struct {
		method, path string
		want         int
	}{
		{http.MethodGet, "/", 200}, {http.MethodHead, "/", 200}, {http.MethodHead, "/metrics", 200},
		{http.MethodPost, "/", 405}, {http.MethodDelete, "/metrics", 405}, {http.MethodPut, "/healthz", 405},
		{http.MethodGet, "/other", 404}, {http.MethodGet, "/metrics/more", 404},
	} {
		if got := request(fakeDaemon{overview: healthy(1)}, c.method, c.path).Code; got != c.want {
			t.Errorf("%s %s: %d, want %d", c.method, c.path, got, c.want)
		}
	}
}

func TestHealthNeedsNoDaemon(t *testing.T) {
	wantAll(t, get(t, nil, "/healthz"), "ok")
}
