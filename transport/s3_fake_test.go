package transport

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"redoubt/internal/rig"
)

// fault answers a request in place of the server. It may pass the request on to the server.
type fault func(w http.ResponseWriter, r *http.Request, server http.Handler)

// faultyS3 lets a test inject faults into chosen requests on their way to an S3 server.
type faultyS3 struct {
	addr string

	mu     sync.Mutex
	faults map[string][]fault
	seen   map[string][]*http.Request
}

// startFakeS3 serves from memory, and ignores SHA-1 checksums as many stores do.
func startFakeS3(t *testing.T) *faultyS3 {
	memory := s3mem.New()
	rig.Must(t, memory.CreateBucket("backups"))
	return startFaultyS3(t, gofakes3.New(memory).Server())
}

func startFaultyS3(t *testing.T, server http.Handler) *faultyS3 {
	f := &faultyS3{faults: map[string][]fault{}, seen: map[string][]*http.Request{}}
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if injected := f.record(r); injected != nil {
			injected(w, r, server)
		} else {
			server.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(front.Close)
	f.addr = front.Listener.Addr().String()
	return f
}

func (f *faultyS3) options() Options {
	return Options{URL: "s3://backups/prefix?endpoint=http://" + f.addr, S3: S3Options{PartSize: minPartSize}}
}

// record notes a request, and returns the fault that is due for it, or nil.
func (f *faultyS3) record(r *http.Request) fault {
	// A call is named by its method and by the parameter that selects the operation.
	call := r.Method
	for _, name := range []string{"uploadId", "uploads", "list-type", "versions", "versioning"} {
		if r.URL.Query().Has(name) {
			call += " " + name
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, name := range []string{call, ""} {
		f.seen[name] = append(f.seen[name], r.Clone(r.Context()))
	}
	if len(f.faults[call]) == 0 {
		return nil
	}
	next := f.faults[call][0]
	f.faults[call] = f.faults[call][1:]
	return next
}

// inject gives each of the next calls of a kind one of the faults. A nil fault lets a call pass.
func (f *faultyS3) inject(call string, faults ...fault) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.faults[call] = faults
}

func (f *faultyS3) requests(call string) []*http.Request {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.seen[call]
}

func (f *faultyS3) count(call string) int { return len(f.requests(call)) }

func always(f fault) []fault {
	faults := make([]fault, 100)
	for i := range faults {
		faults[i] = f
	}
	return faults
}

func answer(status int, body string) fault {
	return func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func refuse(status int, code string) fault {
	return answer(status, fmt.Sprintf("<Error><Code>%s</Code><Message>injected</Message></Error>", code))
}

// loseAnswer lets a call take effect, and then hangs up.
func loseAnswer(_ http.ResponseWriter, r *http.Request, server http.Handler) {
	server.ServeHTTP(httptest.NewRecorder(), r)
	panic(http.ErrAbortHandler)
}

// keepOtherBytes stores zeros, and confirms whatever checksum it was sent.
func keepOtherBytes(w http.ResponseWriter, r *http.Request, server http.Handler) {
	_, _ = io.Copy(io.Discard, r.Body)
	w.Header().Set("X-Amz-Checksum-Sha1", r.Header.Get("X-Amz-Checksum-Sha1"))
	r.Header.Del("Content-Md5")
	r.Body = io.NopCloser(strings.NewReader(strings.Repeat("\x00", int(r.ContentLength))))
	server.ServeHTTP(w, r)
}
