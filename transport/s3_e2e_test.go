//go:build e2e

package transport

import (
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/http/httputil"
	"net/url"
	"path"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"redoubt/internal/rig"
	"redoubt/internal/rig/s3rig"
)

func s3Options(server *s3rig.S3) Options {
	return Options{URL: server.URL("prefix"), S3: S3Options{CAFile: server.CAFile, PartSize: minPartSize}}
}

func uploads(t *testing.T, server *s3rig.S3) int {
	out, err := server.Client.ListMultipartUploads(t.Context(), &s3.ListMultipartUploadsInput{Bucket: &server.Bucket})
	rig.Must(t, err)
	return len(out.Uploads)
}

func TestE2ES3Conformance(t *testing.T) {
	for name, features := range map[string][]s3rig.S3Feature{
		"plain": nil, "tls": {s3rig.S3TLS}, "versioned": {s3rig.S3Versioned}, "locked": {s3rig.S3ObjectLock}, "read-back": nil,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := s3rig.StartS3(t, features...)
			o := s3Options(server)
			p := place{
				dir:        filepath.Join(server.Dir, "prefix"),
				large:      twoParts,
				putProof:   ProofS3Checksum,
				largeProof: ProofS3Composite,
				checkProof: ProofReadBack,
				unfinished: func(t *testing.T) int { return uploads(t, server) },
			}
			if name == "read-back" {
				o.S3.ReadBack = true
				p.putProof = ProofReadBack
				p.largeProof = ProofReadBack
			}
			if name == "locked" {
				o.S3.LockFor = time.Hour
			}
			p.Store = open(t, o)
			conform(t, p)
		})
	}
}

func TestE2EConformanceOfOtherServers(t *testing.T) {
	for name, c := range map[string]struct {
		start                func(testing.TB, ...s3rig.S3Feature) *s3rig.S3
		putProof, largeProof Proof
	}{
		"minio":     {s3rig.StartMinIO, ProofS3Checksum, ProofS3Composite},
		"seaweedfs": {s3rig.StartSeaweedFS, ProofReadBack, ProofReadBack},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			plain := c.start(t)
			locked := plain.WithBucket(t, "locked", s3rig.S3ObjectLock)
			for server, lockFor := range map[*s3rig.S3]time.Duration{plain: 0, locked: time.Hour} {
				t.Run(server.Bucket, func(t *testing.T) {
					o := s3Options(server)
					o.S3.LockFor = lockFor
					conform(t, place{
						Store:              open(t, o),
						overwrite:          func(t *testing.T, key string, content []byte) { server.Put(t, "prefix/"+key, content) },
						changesBackslashes: name == "seaweedfs",
						large:              twoParts,
						putProof:           c.putProof,
						largeProof:         c.largeProof,
						checkProof:         ProofReadBack,
						unfinished:         func(t *testing.T) int { return uploads(t, server) },
					})
				})
			}
			t.Run("deletion", func(t *testing.T) { outliveDeletion(t, plain.WithBucket(t, "deletion", s3rig.S3ObjectLock)) })
			t.Run("pages", func(t *testing.T) { walkInPages(t, plain.WithBucket(t, "pages", s3rig.S3Versioned)) })
			// MinIO lists no uploads by prefix, and removes old ones by itself.
			if name != "minio" {
				t.Run("sweep", func(t *testing.T) { sweepOldUploads(t, plain.WithBucket(t, "sweep")) })
			}
		})
	}
}

func TestE2ES3BrokenNetwork(t *testing.T) {
	t.Parallel()
	server := s3rig.StartS3(t, s3rig.S3TLS)
	o := s3Options(server)
	proxy := rig.StartProxy(t, server.Addr)
	o.URL = server.URLVia(proxy.Addr, "prefix")
	surviveFaults(t, o, proxy, 3*minPartSize)
	wantEqual(t, "unfinished uploads", uploads(t, server), 0)
}

func TestE2ES3WrongSettings(t *testing.T) {
	t.Parallel()
	server := s3rig.StartS3(t, s3rig.S3TLS)
	for words, misconfigure := range map[string]func(*Options){
		"private CA":            func(o *Options) { o.S3.CAFile = "" },
		"check the credentials": func(o *Options) { o.S3.AccessKeyID, o.S3.SecretAccessKey = rig.S3AccessKey, "wrong" },
		"create the bucket":     func(o *Options) { o.URL = strings.Replace(o.URL, server.Bucket, "absent", 1) },
		"region":                func(o *Options) { o.URL += "&region=eu-west-1" },
	} {
		o := s3Options(server)
		o.RetryFor = time.Hour
		misconfigure(&o)
		s := open(t, o)
		wantFailure(t, tryList(t, s, ""), words)
		wantFailure(t, s.Get(t.Context(), "file", io.Discard), words)
		wantFailure(t, tryPut(t, s, "file", newBlob(10)), words)
	}
}

func TestE2ES3LockedBackupsOutliveDeletion(t *testing.T) {
	t.Parallel()
	outliveDeletion(t, s3rig.StartS3(t, s3rig.S3ObjectLock))
}

func outliveDeletion(t *testing.T, server *s3rig.S3) {
	o := s3Options(server)
	o.S3.LockFor = time.Hour
	o.S3.LockMode = "compliance"
	s := open(t, o)
	small, large := newBlob(10), newBlob(twoParts)
	put(t, s, "small", newBlob(5))
	put(t, s, "small", small)
	put(t, s, "large", large)
	put(t, s, "visible", small)
	_, err := s.Copy(t.Context(), "small", "copy", small.digest())
	rig.Must(t, err)
	for _, key := range []string{"small", "large", "copy"} {
		in := &s3.GetObjectRetentionInput{Bucket: &server.Bucket, Key: aws.String("prefix/" + key)}
		out, err := server.Client.GetObjectRetention(t.Context(), in)
		rig.Must(t, err)
		wantEqual(t, "mode", out.Retention.Mode, types.ObjectLockRetentionModeCompliance)
		wantEqual(t, "period", time.Until(*out.Retention.RetainUntilDate).Round(time.Hour), time.Hour)
		rig.Must(t, s.Delete(t.Context(), key))
	}
	wantKeys(t, s, "", "visible")
	wantKind(t, s.Get(t.Context(), "small", io.Discard), fs.ErrNotExist)

	o.S3.ShowDeleted = true
	s = open(t, o)
	for _, object := range wantKeys(t, s, "", "copy", "large", "small", "visible") {
		wantEqual(t, object.Key+" deleted", object.Deleted, object.Key != "visible")
	}
	wantContent(t, s, "small", small)
	wantContent(t, s, "large", large)
	wantKind(t, s.Get(t.Context(), "sma", io.Discard), fs.ErrNotExist)
}

func TestE2ES3SweepAbortsOldUploadsBelowTheDirectory(t *testing.T) {
	t.Parallel()
	sweepOldUploads(t, s3rig.StartS3(t))
}

func sweepOldUploads(t *testing.T, server *s3rig.S3) {
	for _, key := range []string{"prefix/dir/file", "prefix/dir2/file", "other/dir/file"} {
		in := &s3.CreateMultipartUploadInput{Bucket: &server.Bucket, Key: &key}
		out, err := server.Client.CreateMultipartUpload(t.Context(), in)
		rig.Must(t, err)
		part := &s3.UploadPartInput{Bucket: in.Bucket, Key: in.Key, UploadId: out.UploadId, PartNumber: aws.Int32(1), Body: newBlob(1).reader()}
		_, err = server.Client.UploadPart(t.Context(), part)
		rig.Must(t, err)
	}
	s := open(t, s3Options(server))
	rig.Must(t, s.Sweep(t.Context(), "dir", time.Now().Add(-time.Hour)))
	wantEqual(t, "uploads", uploads(t, server), 3)
	rig.Must(t, s.Sweep(t.Context(), "dir", time.Now().Add(time.Hour)))
	wantEqual(t, "uploads", uploads(t, server), 2)
}

func TestE2ES3WalkInPages(t *testing.T) {
	t.Parallel()
	walkInPages(t, s3rig.StartS3(t, s3rig.S3Versioned))
}

// walkInPages checks the order of keys and versions, and a start in the middle, across short pages.
func walkInPages(t *testing.T, server *s3rig.S3) {
	o := s3Options(server)
	o.URL = server.URLThrough(t, "prefix", func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if r.URL.Query().Has("prefix") {
			r.URL.RawQuery += "&max-keys=2"
		}
		server.ServeHTTP(w, r)
	})
	s := open(t, o)
	for size, key := range []string{"a", "b", "c", "c", "c", "d", "e"} {
		put(t, s, "dir/"+key, newBlob(size))
	}
	rig.Must(t, s.Delete(t.Context(), "dir/d"))
	walk := func(after string) (seen string) {
		rig.Must(t, open(t, o).(*store).Walk(t.Context(), "dir", after, func(o Object) error {
			seen += fmt.Sprint(" ", path.Base(o.Key), o.Size)
			return nil
		}))
		return seen
	}
	wantEqual(t, "objects", walk(""), " a0 b1 c4 e6")
	wantEqual(t, "objects after b", walk("dir/b"), " c4 e6")
	wantEqual(t, "objects after bb", walk("dir/bb"), " c4 e6")
	o.S3.ShowDeleted = true
	wantEqual(t, "versions", walk(""), " a0 b1 c4 c3 c2 d5 e6")
	wantEqual(t, "versions after bb", walk("dir/bb"), " c4 c3 c2 d5 e6")
}

func TestE2ES3TrustedChecksumsSpareTheDownload(t *testing.T) {
	t.Parallel()
	server := s3rig.StartS3(t)
	front := startFaultyS3(t, httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: server.Addr}))
	o := front.options()
	o.RetryFor = time.Minute
	s := open(t, o)
	b := newBlob(10)
	put(t, s, "one", b)
	put(t, s, "two", b)
	wantEqual(t, "uploads, one of them the probe", front.count("PUT"), 3)
	front.inject("POST uploadId", loseAnswer)
	wantEqual(t, "proof", put(t, s, "large", newBlob(twoParts)), ProofS3Composite)
	wantEqual(t, "uploads begun", front.count("POST uploads"), 1)
	wantEqual(t, "downloads", front.count("GET"), 0)

	front.inject("HEAD", func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.Header().Set("Content-Length", "10")
	})
	wantEqual(t, "proof without a reported checksum", put(t, s, "three", b), ProofReadBack)
}
