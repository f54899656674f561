// Package s3rig starts S3 servers for tests. It stands apart from rig, so that the other tests
// need not link the AWS SDK.
package s3rig

import (
	"bytes"
	"context"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"redoubt/internal/rig"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// S3 is a running server with one bucket.
type S3 struct {
	*rig.Process
	Addr     string
	Endpoint string
	Bucket   string
	// Dir holds the bucket's current objects as plain files. Only versitygw has it.
	Dir string
	// CAFile is set when the server speaks TLS.
	CAFile string
	Client *s3.Client

	args []string
}

// S3Feature is something that a test server or its bucket can have.
type S3Feature int

// These are the features. Object Lock brings versioning with it.
const (
	S3TLS S3Feature = iota
	S3Versioned
	S3ObjectLock
)

// StartS3 starts versitygw. Like the other servers, it takes S3AccessKey and S3SecretKey.
func StartS3(t testing.TB, features ...S3Feature) *S3 {
	t.Helper()
	data := t.TempDir()
	s := &S3{Addr: "127.0.0.1:" + strconv.Itoa(rig.FreePort(t)), Bucket: "backups", Dir: filepath.Join(data, "backups")}
	s.Endpoint = "http://" + s.Addr
	s.args = []string{"--port", s.Addr, "--quiet", "--keep-alive"}
	if slices.Contains(features, S3TLS) {
		cert, key := rig.Certificate(t)
		s.CAFile = cert
		s.Endpoint = "https://" + s.Addr
		s.args = append(s.args, "--cert", cert, "--key", key)
	}
	s.args = append(s.args, "posix", "--versioning-dir", t.TempDir(), data)
	s.start(t)
	s.Client = s.newClient(t)
	s.createBucket(t, features)
	return s
}

func (s *S3) newClient(t testing.TB) *s3.Client {
	t.Helper()
	options := []func(*config.LoadOptions) error{
		config.WithRegion("us-east-1"),
		config.WithCredentialsProvider(credentials.NewStaticCredentialsProvider(rig.S3AccessKey, rig.S3SecretKey, "")),
	}
	if s.CAFile != "" {
		bundle := bytes.NewReader(rig.ReadFile(t, s.CAFile))
		options = append(options, config.WithCustomCABundle(bundle))
	}
	cfg, err := config.LoadDefaultConfig(context.Background(), options...)
	rig.Must(t, err)
	return s3.NewFromConfig(cfg, func(o *s3.Options) {
		o.BaseEndpoint = &s.Endpoint
		o.UsePathStyle = true
	})
}

func (s *S3) createBucket(t testing.TB, features []S3Feature) {
	t.Helper()
	ctx := context.Background()
	_, err := s.Client.CreateBucket(ctx, &s3.CreateBucketInput{
		Bucket:                     &s.Bucket,
		ObjectLockEnabledForBucket: aws.Bool(slices.Contains(features, S3ObjectLock)),
	})
	rig.Must(t, err)
	if slices.Contains(features, S3Versioned) {
		_, err = s.Client.PutBucketVersioning(ctx, &s3.PutBucketVersioningInput{
			Bucket:                  &s.Bucket,
			VersioningConfiguration: &types.VersioningConfiguration{Status: types.BucketVersioningStatusEnabled},
		})
		rig.Must(t, err)
	}
}

func (s *S3) start(t testing.TB) {
	t.Helper()
	cmd := exec.Command(rig.Need(t, "versitygw"), s.args...)
	cmd.Env = append(os.Environ(), "ROOT_ACCESS_KEY="+rig.S3AccessKey, "ROOT_SECRET_KEY="+rig.S3SecretKey)
	s.Process = rig.Start(t, cmd)
	s.WaitListening(s.Addr)
}

// URL is a target in the bucket.
func (s *S3) URL(prefix string) string { return s.URLVia(s.Addr, prefix) }

// URLVia is the same target, reached through a proxy at addr.
func (s *S3) URLVia(addr, prefix string) string {
	endpoint := strings.Replace(s.Endpoint, s.Addr, addr, 1)
	u := url.URL{Scheme: "s3", Host: s.Bucket, Path: "/" + prefix, RawQuery: "endpoint=" + endpoint}
	return u.String()
}
