package transport

import (
	"io"
	"io/fs"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"redoubt/internal/rig"
)

const twoParts = minPartSize + 1000

func TestS3PassingFaults(t *testing.T) {
	t.Parallel()
	server := startFakeS3(t)
	o := server.options()
	o.RetryFor = time.Minute
	o.S3.ReadBack = true
	s := open(t, o)
	b := newBlob(twoParts)
	server.inject("PUT uploadId", refuse(503, "SlowDown"), refuse(400, "BadDigest"))
	server.inject("POST uploadId", refuse(200, "InternalError"), loseAnswer)
	server.inject("GET", nil, refuse(500, "InternalError"))
	put(t, s, "file", b)
	wantEqual(t, "uploads begun", server.count("POST uploads"), 1)
	wantEqual(t, "parts sent", server.count("PUT uploadId"), 4)
	wantContent(t, s, "file", b)

	server.inject("PUT uploadId", always(refuse(403, "AccessDenied"))...)
	wantKind(t, tryPut(t, s, "file", b), fs.ErrPermission)
	wantEqual(t, "uploads aborted", server.count("DELETE uploadId"), 1)
}

func TestS3StoreThatKeepsOtherBytes(t *testing.T) {
	t.Parallel()
	server := startFakeS3(t)
	s := open(t, server.options())
	b := newBlob(1000)
	server.inject("PUT", keepOtherBytes, keepOtherBytes, keepOtherBytes)
	wantEqual(t, "proof", put(t, s, "good", b), ProofReadBack)
	wantContent(t, s, "good", b)

	server.inject("PUT", always(keepOtherBytes)...)
	wantKind(t, tryPut(t, s, "bad", b), ErrMismatch)
	wantKeys(t, s, "", "good")
}

func TestS3StoreThatRefusesChecksums(t *testing.T) {
	t.Parallel()
	server := startFakeS3(t)
	s := open(t, server.options())
	for call, size := range map[string]int{"PUT": 10, "PUT uploadId": twoParts} {
		server.inject(call, refuse(501, "NotImplemented"))
		for range 2 {
			wantEqual(t, "proof", put(t, s, "file", newBlob(size)), ProofReadBack)
		}
		for _, r := range server.requests(call)[1:] {
			wantEqual(t, "SHA-1 after the refusal", r.Header.Get("X-Amz-Checksum-Sha1"), "")
			wantEqual(t, "has Content-MD5", r.Header.Get("Content-Md5") != "", true)
		}
	}
}

func TestS3Requests(t *testing.T) {
	t.Parallel()
	server := startFakeS3(t)
	o := server.options()
	o.S3 = S3Options{
		AccessKeyID: "own", SecretAccessKey: "secret", ReadBack: true, SSE: "aws:kms", KMSKeyID: "key",
		StorageClass: "standard_ia",
	}
	o.Bulk = func(key string) bool { return key == "bulk" }
	s := open(t, o)
	put(t, s, "bulk", newBlob(1))
	put(t, s, "index", newBlob(1))
	for i, class := range []string{"STANDARD_IA", ""} {
		header := server.requests("PUT")[i].Header
		wantEqual(t, "class", header.Get("X-Amz-Storage-Class"), class)
		encryption := header.Get("X-Amz-Server-Side-Encryption")
		kmsKey := header.Get("X-Amz-Server-Side-Encryption-Aws-Kms-Key-Id")
		wantEqual(t, "encryption", encryption+kmsKey, "aws:kmskey")
	}
	for _, r := range server.requests("") {
		signature := r.Header.Get("Authorization")
		rightScope := strings.Contains(signature, "=own/") && strings.Contains(signature, "/us-east-1/")
		signsExtras := strings.Contains(signature, "accept-encoding") || r.URL.RawQuery != ""
		if !rightScope || signsExtras {
			t.Errorf("%s %s is signed %s", r.Method, r.URL, signature)
		}
	}
}

// listing answers with a page that has these XML elements, and an object for each key.
func listing(elements string, keys ...string) fault {
	for _, key := range keys {
		elements += "<Contents><Key>" + key + "</Key><Size>1</Size></Contents>"
	}
	return answer(200, "<ListBucketResult><Name>backups</Name>"+elements+"</ListBucketResult>")
}

func TestS3Listings(t *testing.T) {
	t.Parallel()
	server := startFakeS3(t)
	s := open(t, server.options())
	next := func(token string) string {
		return "<IsTruncated>true</IsTruncated><NextContinuationToken>" + token + "</NextContinuationToken>"
	}
	server.inject("GET list-type", listing(next("1"), "prefix/dir/b"), listing(next("2")),
		listing("", "prefix/dir/a", "prefix/dir/a", "prefix/dir/../../out", "prefix/dir/", "prefix/dir2/x", "dir/x"))
	wantKeys(t, s, "dir", "dir/a", "dir/b")

	// A server may refuse the question whether an object has been thawed.
	archived := listing("<Contents><Key>prefix/a</Key><StorageClass>GLACIER</StorageClass></Contents>")
	server.inject("GET list-type", archived, refuse(501, "NotImplemented"))
	wantEqual(t, "archived", wantKeys(t, s, "", "a")[0].Archived, true)

	server.inject("GET list-type", slices.Repeat([]fault{listing(next("a")), listing(next("b")), listing(next("c"))}, 9)...)
	wantFailure(t, tryList(t, s, ""), "where it goes on")

	for words, faults := range map[string][]fault{
		"short":             {listing(next(""))},
		"where it goes on":  always(listing(next("same"))),
		"not a bucket":      {answer(200, "<html></html>")},
		"endpoint":          {answer(404, "no such page")},
		"create the bucket": {refuse(404, "NoSuchBucket")},
		"policy":            {refuse(403, "AccessDenied")},
		"region":            {refuse(301, "PermanentRedirect")},
		"500":               {listing(next("1"), "prefix/a"), refuse(500, "InternalError")},
	} {
		server.inject("GET list-type", faults...)
		wantFailure(t, tryList(t, s, ""), words)
	}
}

func TestS3WithoutVersionsOrTheRightToSeeThem(t *testing.T) {
	t.Parallel()
	server := startFakeS3(t)
	o := server.options()
	o.S3.ShowDeleted = true
	s := open(t, o)
	server.inject("GET versions", refuse(501, "NotImplemented"))
	wantKeys(t, s, "")

	server.inject("GET versions", always(refuse(403, "AccessDenied"))...)
	wantKeys(t, s, "")
	server.inject("GET versioning", refuse(403, "AccessDenied"))
	wantFailure(t, tryList(t, s, ""), "s3:ListBucketVersions")
	put(t, s, "file", nil)
	wantKeys(t, s, "", "file")
	wantKind(t, s.Get(t.Context(), "other", io.Discard), fs.ErrNotExist)

	server.inject("GET uploads", refuse(403, "AccessDenied"))
	rig.Must(t, s.Sweep(t.Context(), "", time.Now()))
}

func TestS3Downloads(t *testing.T) {
	t.Parallel()
	server := startFakeS3(t)
	o := server.options()
	o.RetryFor = time.Minute
	s := open(t, o)
	serve := func(etag, body string) fault {
		return func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			w.Header().Set("Content-Length", "6")
			w.Header().Set("ETag", etag)
			_, _ = io.WriteString(w, body)
		}
	}
	server.inject("GET", serve("1", "abc"), serve("1", "abcdef"))
	wantContent(t, s, "ignores-ranges", blob("abcdef"))
	server.inject("GET", serve("1", "abc"), serve("2", "uvwxyz"))
	wantFailure(t, s.Get(t.Context(), "file", io.Discard), "replaced")
	server.inject("GET", refuse(403, "InvalidObjectState"))
	wantKind(t, s.Get(t.Context(), "file", io.Discard), ErrArchived)
	server.inject("PUT", refuse(507, "XMinioStorageFull"))
	wantKind(t, tryPut(t, s, "file", nil), ErrNoSpace)
}

func TestS3WithoutCredentials(t *testing.T) {
	t.Setenv("AWS_ACCESS_KEY_ID", "")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "")
	o := startFakeS3(t).options()
	o.RetryFor = time.Hour
	wantFailure(t, open(t, o).Get(t.Context(), "file", io.Discard), "no usable AWS credentials")
}
