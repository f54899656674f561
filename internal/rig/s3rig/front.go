package s3rig

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"redoubt/internal/rig"
)

// Filter sees each request on its way to a server. It may change the request, and may
// answer in the server's place.
type Filter func(w http.ResponseWriter, r *http.Request, server http.Handler)

// URLThrough is a target that is reached through a filter. The server must have no TLS.
func (s *S3) URLThrough(t testing.TB, prefix string, filter Filter) string {
	relay := &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(&url.URL{Scheme: "http", Host: s.Addr})
			if err := signAgain(r.Out); err != nil {
				t.Error(err)
			}
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	}
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { filter(w, r, relay) }))
	t.Cleanup(front.Close)
	return s.URLVia(front.Listener.Addr().String(), prefix)
}

// signAgain makes a request valid that a filter may have changed.
func signAgain(r *http.Request) error {
	r.Header.Del("Authorization")
	keys := aws.Credentials{AccessKeyID: rig.S3AccessKey, SecretAccessKey: rig.S3SecretKey}
	signer := v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })
	return signer.SignHTTP(r.Context(), keys, r, r.Header.Get("X-Amz-Content-Sha256"), "s3", "us-east-1", time.Now())
}

// Refuse answers a request with one of S3's errors.
func Refuse(w http.ResponseWriter, r *http.Request, status int, code string) {
	_, _ = io.Copy(io.Discard, r.Body)
	w.WriteHeader(status)
	_, _ = fmt.Fprintf(w, "<Error><Code>%s</Code><Message>injected</Message></Error>", code)
}
