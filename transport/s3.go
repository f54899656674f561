package transport

import (
	"cmp"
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
	// custom is set for every endpoint but Amazon's own.
	custom bool
	// Stores differ in what they do with checksums on whole objects and on parts.
	wholeSums, partSums atomic.Int32
}

func (b *bucket) object(key string) *string { return aws.String(b.prefix + key) }

func (b *bucket) close() { b.http.CloseIdleConnections() }

func (b *bucket) get(a *attempt, key string, d *download) error {
	in := &s3.GetObjectInput{Bucket: b.name, Key: b.object(key)}
	if d.offset > 0 {
		in.Range = aws.String(fmt.Sprintf("bytes=%d-", d.offset))
	}
	out, err := b.client.GetObject(a, in)
	if err = classify(err); b.ShowDeleted && errors.Is(err, fs.ErrNotExist) {
		hidden, listErr := b.hidden(a, *in.Key)
		if version, ok := hidden[*in.Key]; ok {
			in.VersionId = version.VersionId
			out, err = b.client.GetObject(a, in)
			err = classify(err)
		} else if !errors.Is(listErr, fs.ErrPermission) {
			err = cmp.Or(listErr, err)
		}
	}
	if err != nil {
		return err
	}
	defer out.Body.Close()

	var start, end int64
	size := *cmp.Or(out.ContentLength, aws.Int64(-1))
	if out.ContentRange != nil {
		if _, err := fmt.Sscanf(*out.ContentRange, "bytes %d-%d/%d", &start, &end, &size); err != nil || start < 0 || start > d.offset {
			return permanent(fmt.Errorf("asked for the bytes from %d, the server sent %q", d.offset, *out.ContentRange))
		}
	}
	if err := d.begin(size, aws.ToString(out.ETag)); err != nil {
		return err
	}
	// A server may ignore the range and start from the top.
	if _, err := io.CopyN(io.Discard, out.Body, d.offset-start); err != nil {
		return err
	}
	_, err = pour(d, out.Body)
	return err
}

func (b *bucket) check(a *attempt, key string, want Digest) (Proof, error) {
	return readBack(want, func(d *download) error { return b.get(a, key, d) })
}

// remove deletes one key at a time: many stores refuse the SDK's batch request.
func (b *bucket) remove(a *attempt, key string) error { return b.removeVersion(a, key, nil) }

func (b *bucket) removeVersion(ctx context.Context, key string, version *string) error {
	_, err := b.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: b.name, Key: b.object(key), VersionId: version})
	return classify(err)
}

// key undoes object. A name outside the prefix gives "", which is no valid key.
func (b *bucket) key(object *string) string {
	if key, ok := strings.CutPrefix(aws.ToString(object), b.prefix); ok {
		return key
	}
	return ""
}
