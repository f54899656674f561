package rig

import (
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
)

// Inbox is a web server that keeps what is posted to it.
type Inbox struct {
	URL string

	mu      sync.Mutex
	letters []Letter
}

// Letter is one request.
type Letter struct{ Path, Body string }

// StartInbox starts an Inbox that accepts everything.
func StartInbox(t testing.TB) *Inbox {
	in := &Inbox{}
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		in.mu.Lock()
		defer in.mu.Unlock()
		in.letters = append(in.letters, Letter{r.URL.Path, string(body)})
	}))
	t.Cleanup(server.Close)
	in.URL = server.URL
	return in
}

// Letters returns the requests so far.
func (in *Inbox) Letters() []Letter {
	in.mu.Lock()
	defer in.mu.Unlock()
	return slices.Clone(in.letters)
}
