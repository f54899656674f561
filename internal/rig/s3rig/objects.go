package s3rig

import (
	"bytes"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"redoubt/internal/rig"
)

// WithBucket makes a further bucket on the same server.
func (s *S3) WithBucket(t testing.TB, name string, features ...S3Feature) *S3 {
	t.Helper()
	other := *s
	other.Bucket = name
	other.Dir = ""
	other.createBucket(t, features)
	return &other
}

// Put uploads an object, as another client would.
func (s *S3) Put(t testing.TB, name string, content []byte) {
	t.Helper()
	_, err := s.Client.PutObject(t.Context(), &s3.PutObjectInput{Bucket: &s.Bucket, Key: &name, Body: bytes.NewReader(content)})
	rig.Must(t, err)
}

// Names lists the current objects of a bucket that has no more than a thousand.
func (s *S3) Names(t testing.TB) (names []string) {
	t.Helper()
	out, err := s.Client.ListObjectsV2(t.Context(), &s3.ListObjectsV2Input{Bucket: &s.Bucket})
	rig.Must(t, err)
	for _, object := range out.Contents {
		names = append(names, *object.Key)
	}
	return names
}
