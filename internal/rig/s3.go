package rig

import (
	"context"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// S3 is a running versitygw with one bucket.
type S3 struct {
	*Process
	Addr     string
	Endpoint string
	Bucket   string
	// Dir holds the bucket's current objects as plain files.
	Dir string
	// CAFile is set when the server speaks TLS.
	CAFile string
	Client *s3.Client

	args []string
}

// S3Feature is something that a test server or its bucket can have.
type S3Feature int

// The features. Object Lock brings versioning with it.
const (
	S3TLS S3Feature = iota
	S3Versioned
	S3ObjectLock
)

// StartS3 starts a server that takes S3AccessKey and S3SecretKey.
func StartS3(t testing.TB, features ...S3Feature) *S3 {
	t.Helper()
	has := map[S3Feature]bool{}
	for _, f := range features {
		has[f] = true
	}
	data := t.TempDir()
	s := &S3{Addr: "127.0.0.1:" + strconv.Itoa(FreePort(t)), Bucket: "backups", Dir: filepath.Join(data, "backups")}
	s.Endpoint = "http://" + s.Addr
	s.args = []string{"--port", s.Addr, "--quiet", "--keep-alive"}
	load := []func(*config.LoadOptions) error{
		config.WithRegion("us-east-1"),
		config.WithCredentialsProvider(credentials.NewStaticCredentialsProvider(S3AccessKey, S3SecretKey, "")),
	}
	if has[S3TLS] {
		cert, key := Certificate(t)
		s.CAFile, s.Endpoint = cert, "https://"+s.Addr
		s.args = append(s.args, "--cert", cert, "--key", key)
		load = append(load, config.WithCustomCABundle(strings.NewReader(string(ReadFile(t, cert)))))
	}
	s.args = append(s.args, "posix", "--versioning-dir", t.TempDir(), data)
	s.start(t)

	ctx := context.Background()
	cfg, err := config.LoadDefaultConfig(ctx, load...)
	Must(t, err)
	s.Client = s3.NewFromConfig(cfg, func(o *s3.Options) { o.BaseEndpoint, o.UsePathStyle = &s.Endpoint, true })
	_, err = s.Client.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: &s.Bucket, ObjectLockEnabledForBucket: aws.Bool(has[S3ObjectLock])})
	Must(t, err)
	if has[S3Versioned] {
		_, err = s.Client.PutBucketVersioning(ctx, &s3.PutBucketVersioningInput{
			Bucket:                  &s.Bucket,
			VersioningConfiguration: &types.VersioningConfiguration{Status: types.BucketVersioningStatusEnabled},
		})
		Must(t, err)
	}
	return s
}

func (s *S3) start(t testing.TB) {
	t.Helper()
	cmd := exec.Command(Need(t, "versitygw"), s.args...)
	cmd.Env = append(os.Environ(), "ROOT_ACCESS_KEY="+S3AccessKey, "ROOT_SECRET_KEY="+S3SecretKey)
	s.Process = Start(t, cmd)
	s.WaitListening(s.Addr)
}

// URL is a target in the bucket.
func (s *S3) URL(prefix string) string { return s.URLVia(s.Addr, prefix) }

// URLVia is the same target, reached through a proxy at addr.
func (s *S3) URLVia(addr, prefix string) string {
	endpoint := strings.Replace(s.Endpoint, s.Addr, addr, 1)
	return (&url.URL{Scheme: "s3", Host: s.Bucket, Path: "/" + prefix, RawQuery: "endpoint=" + endpoint}).String()
}
