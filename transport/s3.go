package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// bucket is the backend of s3:// places.
type bucket struct {
	S3Options
	bulk   func(key string) bool
	client *s3.Client
	http   *http.Transport
	name   *string
	// prefix is empty or ends in a slash.
	prefix string
	// customEndpoint is set for every endpoint but Amazon's own.
	customEndpoint bool
	// Each of these fields holds a checksumSupport. There are two, because a server may
	// treat the checksums of single uploads and of parts differently.
	singleChecksums, partChecksums atomic.Int32
	// lockUnreadable is set once the server has refused to show an object's lock.
	lockUnreadable atomic.Bool
}

// objectName returns the name that a key has in the bucket.
func (b *bucket) objectName(key string) *string { return aws.String(b.prefix + key) }

// keyOf undoes objectName. A name outside the prefix gives "", which is not a valid key.
func (b *bucket) keyOf(objectName *string) string {
	if key, ok := strings.CutPrefix(aws.ToString(objectName), b.prefix); ok {
		return key
	}
	return ""
}

func (b *bucket) close() { b.http.CloseIdleConnections() }

func (b *bucket) get(a *attempt, key string, d *download) error {
	in := &s3.GetObjectInput{Bucket: b.name, Key: b.objectName(key), VersionId: nilIfEmpty(d.wantedVersion)}
	if d.offset > 0 {
		in.Range = aws.String(fmt.Sprintf("bytes=%d-", d.offset))
	}
	out, err := b.getObject(a, in)
	if errors.Is(err, ErrArchived) {
		return b.explainArchived(a, in, err)
	}
	if err != nil {
		return err
	}
	defer out.Body.Close()

	start, size, err := rangeOf(out, d.offset)
	if err != nil {
		return err
	}
	if err := d.begin(size, aws.ToString(out.ETag)); err != nil {
		return err
	}
	// A server may ignore the range and send the object from its start.
	if _, err := io.CopyN(io.Discard, out.Body, d.offset-start); err != nil {
		return err
	}
	_, err = copyBuffered(d, out.Body)
	return err
}

// getObject requests an object. With ShowDeleted, it also looks behind a delete marker.
func (b *bucket) getObject(a *attempt, in *s3.GetObjectInput) (*s3.GetObjectOutput, error) {
	out, err := b.client.GetObject(a, in)
	err = translateS3Error(err)
	mayBeHidden := b.ShowDeleted && in.VersionId == nil && errors.Is(err, fs.ErrNotExist)
	if !mayBeHidden {
		return out, err
	}
	version, listErr := b.newestVersion(a, b.keyOf(in.Key))
	if listErr != nil {
		return nil, listErr
	}
	if version == "" {
		return nil, err
	}
	in.VersionId = &version
	out, err = b.client.GetObject(a, in)
	return out, translateS3Error(err)
}

// rangeOf returns the offset at which the body of a response starts, and the size of
// the whole object. The size is -1 if the server gave none.
func rangeOf(out *s3.GetObjectOutput, requested int64) (start, size int64, err error) {
	if out.ContentRange == nil {
		if out.ContentLength == nil {
			return 0, -1, nil
		}
		return 0, *out.ContentLength, nil
	}
	var end int64
	_, err = fmt.Sscanf(*out.ContentRange, "bytes %d-%d/%d", &start, &end, &size)
	usableStart := start >= 0 && start <= requested
	if err != nil || !usableStart {
		return 0, 0, permanent(fmt.Errorf("asked for the bytes from %d, the server sent %q", requested, *out.ContentRange))
	}
	return start, size, nil
}

// head returns an object's details, with its checksum if the server reports checksums.
func (b *bucket) head(a *attempt, key string) (*s3.HeadObjectOutput, error) {
	in := &s3.HeadObjectInput{Bucket: b.name, Key: b.objectName(key), ChecksumMode: types.ChecksumModeEnabled}
	out, err := b.client.HeadObject(a, in)
	err = translateS3Error(err)
	if !errors.Is(err, errBadRequest) {
		return out, err
	}
	in.ChecksumMode = ""
	out, err = b.client.HeadObject(a, in)
	err = translateS3Error(err)
	if errors.Is(err, errBadRequest) {
		return nil, b.explainBadHead(a, key, err)
	}
	return out, err
}

// explainBadHead asks again with a GET. The answer to a HEAD has no body, so an expired
// token or throttling looks like any other bad request.
func (b *bucket) explainBadHead(a *attempt, key string, headErr error) error {
	out, err := b.client.GetObject(a, &s3.GetObjectInput{Bucket: b.name, Key: b.objectName(key), Range: aws.String("bytes=0-0")})
	if err == nil {
		_ = out.Body.Close()
	}
	err = translateS3Error(err)
	if err == nil || isPermanent(err) {
		return retryNow(headErr)
	}
	return err
}

func (b *bucket) check(a *attempt, key string, want Digest) (Proof, error) {
	return readBack(want, func(d *download) error { return b.get(a, key, d) })
}

// remove deletes one key at a time, because many servers refuse the SDK's batch request.
func (b *bucket) remove(a *attempt, key string) error { return b.removeVersion(a, key, nil) }

func (b *bucket) removeVersion(ctx context.Context, key string, version *string) error {
	_, err := b.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: b.name, Key: b.objectName(key), VersionId: version})
	return translateS3Error(err)
}

// nilIfEmpty gives an optional field of a request.
func nilIfEmpty(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}
