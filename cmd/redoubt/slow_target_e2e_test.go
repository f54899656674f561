//go:build e2e

package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"redoubt/internal/rig"
	"redoubt/internal/rig/s3rig"
)

// slowBucket is a bucket in which downloads of data can be made to hang.
type slowBucket struct {
	url string
	// hangOn is the ending of the keys that hang, and hanging counts those downloads.
	hangOn  atomic.Pointer[string]
	hanging atomic.Int32
}

func startSlowBucket(t *testing.T) *slowBucket {
	s3 := s3rig.StartS3(t)
	b := &slowBucket{}
	relay := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: s3.Addr})
	relay.ModifyResponse = func(response *http.Response) error {
		request := response.Request
		ending := b.hangOn.Load()
		if ending == nil || request.Method != http.MethodGet || !strings.HasSuffix(request.URL.Path, *ending) {
			return nil
		}
		b.hanging.Add(1)
		<-request.Context().Done()
		return io.ErrUnexpectedEOF
	}
	relay.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	server := httptest.NewServer(relay)
	t.Cleanup(server.Close)
	b.url = s3.URLVia(server.Listener.Addr().String(), "p")
	return b
}

// hang makes the downloads of one backup's data hang from now on.
func (b *slowBucket) hang(id string) {
	ending := id + ".rdb.gpg"
	b.hangOn.Store(&ending)
}

func (b *slowBucket) awaitDownload(t *testing.T) {
	rig.WaitFor(t, "a download to hang", func() bool { return b.hanging.Load() > 0 })
}

func TestE2ENextRestoreRemovesWhatAKilledOneLeft(t *testing.T) {
	u := newOperator(t)
	u.sampleOnly()
	bucket := startSlowBucket(t)
	u.setenv("REDOUBT_TARGET=" + bucket.url)
	bucket.hang(string(u.backup().ID))
	staged := func() int {
		files, _ := filepath.Glob(u.path("out/.redoubt-restore-*/.data"))
		return len(files)
	}
	monday := rig.Start(t, u.command("restore", "--from", bucket.url, "--stall-timeout", "1h", "--output", "out/monday.rdb"))
	bucket.awaitDownload(t)
	u.ok("restore", "--output", "out/sunday.rdb")
	equal(t, "files of the running restore", staged(), 1)

	monday.Kill()
	u.ok("restore", "--output", "out/tuesday.rdb")
	equal(t, "files of the killed restore", staged(), 0)
	equal(t, "files in the directory", len(tree(t, u.path("out"))), 2)
}

func TestE2EBackupsGoOnDuringASlowDownload(t *testing.T) {
	for _, job := range []string{"scrub", "drill"} {
		t.Run(job, func(t *testing.T) {
			u := newOperator(t)
			u.redis()
			bucket := startSlowBucket(t)
			u.setenv("REDOUBT_TARGET="+bucket.url, "REDOUBT_STALL_TIMEOUT=1h")
			bucket.hang(string(u.backup().ID))
			d := u.daemon("--schedule", "@yearly", "--"+job+"-schedule", "@every 1s")
			bucket.awaitDownload(t)
			d.Signal(syscall.SIGUSR1)
			u.awaitBackups(u.store, 2)
		})
	}
}

func TestE2ESlowTargetIsWaitedForAndASilentOneIsNot(t *testing.T) {
	u := newOperator(t)
	u.sampleOnly()
	s3 := s3rig.StartS3(t)
	u.backup("--time", "1h ago")
	onlyFar := string(u.backup("--store", u.path("other"), "--target", s3.URL("p")).ID)
	u.setenv(hourOfPatience, "REDOUBT_STALL_TIMEOUT=1h")

	silent := rig.StartProxy(t, s3.Addr)
	silent.Stall()
	hurried := rig.Start(t, u.command("list", "--target", s3.URLVia(silent.Addr, "p")))

	// The listing starts with spaces, which trickle for longer than a dead target is given.
	relay := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: s3.Addr})
	slow := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !r.URL.Query().Has("list-type") {
			relay.ServeHTTP(w, r)
			return
		}
		for range 50 {
			_, _ = io.WriteString(w, " ")
			_ = http.NewResponseController(w).Flush()
			time.Sleep(200 * time.Millisecond)
		}
		listing := httptest.NewRecorder()
		relay.ServeHTTP(listing, r)
		_, _ = listing.Body.WriteTo(w)
	}))
	defer slow.Close()
	u.ok("list", "--target", s3.URLVia(slow.Listener.Addr().String(), "p")).says(onlyFar)
	awaitExit(t, hurried, 1, "could not be asked", "silence")
}
