package transport

import (
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"redoubt/internal/rig"
)

func TestS3RetriesWhatTheServicesSayToRetry(t *testing.T) {
	t.Parallel()
	for code, status := range map[string]int{
		"InvalidDigest": 400, "BadDigest": 400, "ExpiredToken": 400, "TokenRefreshRequired": 400, "RequestExpired": 400,
		"Throttling": 400, "ThrottlingException": 400, "RequestThrottled": 403, "KMS.ThrottlingException": 400,
		"RequestLimitExceeded": 400, "RequestTimeoutException": 400, "ConditionalRequestConflict": 409,
	} {
		t.Run(code, func(t *testing.T) {
			t.Parallel()
			server := startFakeS3(t)
			o := server.options()
			o.RetryFor = time.Minute
			o.S3.ReadBack = true
			s := open(t, o)
			server.inject("PUT", refuse(status, code), refuse(status, code))
			put(t, s, "file", newBlob(10))
			wantEqual(t, "uploads", server.count("PUT"), 3)
		})
	}
}

func TestS3RenewsExpiredCredentials(t *testing.T) {
	rig.Need(t, "sh")
	dir := t.TempDir()
	// Each run gives a new key, which claims to last for decades.
	script := rig.WriteFile(t, filepath.Join(dir, "keys.sh"), []byte(`echo >>"$0.runs"
printf '{"Version": 1, "AccessKeyId": "key%d", "SecretAccessKey": "s", "Expiration": "2099-01-01T00:00:00Z"}' $(wc -l <"$0.runs")`))
	profiles := fmt.Appendf(nil, "[profile renewed]\ncredential_process = sh %s\n", script)
	t.Setenv("AWS_CONFIG_FILE", rig.WriteFile(t, filepath.Join(dir, "config"), profiles))
	server := startFakeS3(t)
	o := server.options()
	o.S3.Profile = "renewed"
	o.S3.ReadBack = true
	s := open(t, o)
	expired := refuse(400, "ExpiredToken")
	wantKey := func(call, key string) {
		t.Helper()
		requests := server.requests(call)
		signature := requests[len(requests)-1].Header.Get("Authorization")
		wantEqual(t, call+" is signed with "+key, strings.Contains(signature, "="+key+"/"), true)
	}

	server.inject("PUT", expired, expired)
	put(t, s, "file", newBlob(10))
	wantKey("PUT", "key3")

	server.inject("PUT uploadId", expired)
	put(t, s, "large", newBlob(twoParts))
	wantKey("POST uploadId", "key4")

	// The answer to a HEAD has no body, and so no code.
	server.inject("HEAD", expired, expired)
	server.inject("GET", expired)
	_, err := s.Copy(t.Context(), "file", "copy", newBlob(10).digest())
	rig.Must(t, err)
	wantKey("PUT", "key5")

	server.inject("GET", always(expired)...)
	wantFailure(t, s.Get(t.Context(), "file", io.Discard), "ExpiredToken", "renew")
}

func TestS3WaitsAsLongAsTheServerAsks(t *testing.T) {
	t.Parallel()
	rig.Slow(t)
	server := startFakeS3(t)
	o := server.options()
	o.RetryFor = time.Minute
	server.inject("DELETE", func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		w.Header().Set("Retry-After", "1")
		refuse(429, "TooManyRequests")(w, r, server)
	})
	started := time.Now()
	rig.Must(t, open(t, o).Delete(t.Context(), "file"))
	wantEqual(t, "waited a second", time.Since(started) >= time.Second, true)
}

func TestS3TrialOfChecksumsIsSmallAndLeavesNothing(t *testing.T) {
	t.Parallel()
	server := startFakeS3(t)
	b := newBlob(2 << 20)
	put(t, open(t, server.options()), "file", b)
	var sent int64
	for _, r := range server.requests("PUT") {
		sent += r.ContentLength
	}
	wantEqual(t, "the data was sent once", sent < int64(len(b))+100, true)
	wantEqual(t, "deletions", server.count("DELETE"), 1)
}

func TestS3TrialThatThePolicyForbids(t *testing.T) {
	t.Parallel()
	server := startFakeS3(t)
	server.inject("PUT", refuse(403, "AccessDenied"))
	wantEqual(t, "proof", put(t, open(t, server.options()), "file", newBlob(10)), ProofReadBack)
}

// The fake keeps the headers of a lock as metadata, and gives them back.
func TestS3StoreThatOnlyEchoesALock(t *testing.T) {
	t.Parallel()
	server := startFakeS3(t)
	o := server.options()
	o.S3.LockFor = time.Hour
	s := open(t, o)
	wantFailure(t, tryPut(t, s, "small", newBlob(10)), "not locked")
	wantFailure(t, tryPut(t, s, "large", newBlob(twoParts)), "not locked")
	_, err := s.Copy(t.Context(), "small", "copy", newBlob(10).digest())
	wantFailure(t, err, "not locked")
}
