//go:build e2e

package transport

import (
	"net/http"
	"testing"
	"time"

	"redoubt/internal/rig/s3rig"
)

func TestE2ES3LockIsReadBack(t *testing.T) {
	t.Parallel()
	server := s3rig.StartS3(t, s3rig.S3ObjectLock)
	const mode, until = "X-Amz-Object-Lock-Mode", "X-Amz-Object-Lock-Retain-Until-Date"
	small := newBlob(10)
	put(t, open(t, s3Options(server)), "source", small)
	for name, weaken := range map[string]func(http.Header){
		"ignored": func(h http.Header) {
			h.Del(mode)
			h.Del(until)
		},
		"shorter": func(h http.Header) { h.Set(until, time.Now().Add(time.Hour).UTC().Format(time.RFC3339)) },
		"weaker":  func(h http.Header) { h.Set(mode, "GOVERNANCE") },
	} {
		o := s3Options(server)
		o.S3.LockFor = 24 * time.Hour
		o.S3.LockMode = "compliance"
		o.URL = server.URLThrough(t, "prefix", func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			if r.Method == http.MethodPut && r.URL.Query().Has("retention") {
				return
			}
			if r.Header.Get(mode) != "" {
				weaken(r.Header)
			}
			server.ServeHTTP(w, r)
		})
		s := open(t, o)
		wantFailure(t, tryPut(t, s, name+"/small", small), "not locked")
		wantFailure(t, tryPut(t, s, name+"/large", newBlob(twoParts)), "not locked")
		_, err := s.Copy(t.Context(), "source", name+"/copy", small.digest())
		wantFailure(t, err, "not locked")
	}
}

func TestE2ES3LockThatCannotBeSetOrRead(t *testing.T) {
	t.Parallel()
	server := s3rig.StartS3(t)
	o := s3Options(server)
	o.S3.LockFor = time.Hour
	wantFailure(t, tryPut(t, open(t, o), "file", newBlob(10)), "use a bucket that has Object Lock")

	locking := server.WithBucket(t, "locking", s3rig.S3ObjectLock)
	o.URL = locking.URLThrough(t, "prefix", func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if r.URL.Query().Has("retention") {
			s3rig.Refuse(w, r, http.StatusInternalServerError, "InternalError")
			return
		}
		server.ServeHTTP(w, r)
	})
	wantKind(t, tryPut(t, open(t, o), "file", newBlob(10)), ErrNotLocked)
}
