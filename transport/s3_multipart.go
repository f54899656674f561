package transport

import (
	"cmp"
	"context"
	"crypto/sha1"
	"errors"
	"fmt"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"golang.org/x/sync/errgroup"
)

const (
	minPartSize     = 5 << 20
	defaultPartSize = 8 << 20
	maxPartSize     = 5 << 30
	maxParts        = 10_000
	partsInFlight   = 4
)

// multipart sends sections of the source as they lie, so no part is held in memory.
func (u *upload) multipart(a *attempt) (r receipt, err error) {
	s := u.settings(u.key)
	in := &s3.CreateMultipartUploadInput{
		Bucket: u.name, Key: u.object(u.key),
		StorageClass: s.class, ServerSideEncryption: s.sse, SSEKMSKeyId: s.kmsKey,
		ObjectLockMode: s.lockMode, ObjectLockRetainUntilDate: s.lockUntil,
	}
	if u.sums != sumsUseless {
		in.ChecksumAlgorithm = types.ChecksumAlgorithmSha1
	}
	created, err := u.client.CreateMultipartUpload(a, in)
	if err != nil {
		return r, classify(err)
	}
	id := created.UploadId
	defer func() {
		if err == nil {
			return
		}
		defer a.hold()()
		fresh, cancel := a.cleanup()
		defer cancel()
		if err := u.abort(fresh, in.Key, id); err != nil {
			a.log.Warn("an unfinished upload is left for a later sweep", "key", u.key, "error", printable(err.Error()))
		}
		if errors.Is(err, errUploadGone) {
			err = again(err)
		}
	}()
	if u.sums == sumsUntried {
		_, err := u.client.UploadPart(a, &s3.UploadPartInput{
			Bucket: u.name, Key: in.Key, UploadId: id, PartNumber: aws.Int32(1), Body: strings.NewReader("trial"), ChecksumSHA1: wrongSum,
		})
		if err := u.learn(err); err != nil {
			return r, err
		}
	}
	parts, composite, err := u.sendParts(a, id)
	if err != nil {
		return r, err
	}
	if u.sums == sumsChecked {
		r = receipt{checksum: encodeSum(composite), proof: ProofS3Composite}
	}
	r.version, err = step(a, a, "complete "+u.key, func(a *attempt) (*string, error) { return u.complete(a, id, parts, r) })
	return r, err
}

// sendParts returns the parts and the digest of their digests. The pass that
// hashes them also hashes the whole, which ties the parts to the wanted SHA-1.
func (u *upload) sendParts(a *attempt, id *string) ([]types.CompletedPart, []byte, error) {
	size := max(u.PartSize, (u.want.Size+maxParts-1)/maxParts)
	parts := make([]types.CompletedPart, (u.want.Size+size-1)/size)
	whole, composite := sha1.New(), sha1.New()
	group, ctx := errgroup.WithContext(a)
	group.SetLimit(partsInFlight)
	var err error
	for i := 0; i < len(parts) && ctx.Err() == nil; i++ {
		offset := int64(i) * size
		var p piece
		if p, err = u.cut(offset, min(size, u.want.Size-offset), whole); err != nil {
			break
		}
		composite.Write(p.sum)
		group.Go(func() (err error) {
			parts[i], err = step(ctx, a, fmt.Sprintf("put part %d of %s", i+1, u.key), func(a *attempt) (types.CompletedPart, error) {
				return u.sendPart(a, id, int32(i+1), p)
			})
			return err
		})
	}
	err = cmp.Or(err, group.Wait(), context.Cause(a), u.want.compare(Digest{u.want.Size, [sha1.Size]byte(whole.Sum(nil))}))
	return parts, composite.Sum(nil), err
}

func (u *upload) sendPart(a *attempt, id *string, number int32, p piece) (types.CompletedPart, error) {
	out, err := u.client.UploadPart(a, &s3.UploadPartInput{
		Bucket: u.name, Key: u.object(u.key), UploadId: id, PartNumber: &number,
		Body: p.body(), ContentLength: aws.Int64(p.Size()), ChecksumSHA1: p.sha1, ContentMD5: p.md5,
	})
	if err = classify(err); errors.Is(err, ErrMismatch) {
		return types.CompletedPart{}, again(err)
	} else if err != nil {
		return types.CompletedPart{}, err
	}
	return types.CompletedPart{PartNumber: &number, ETag: out.ETag, ChecksumSHA1: p.sha1}, nil
}

// complete returns the new object's version, if the bucket has versions.
func (u *upload) complete(a *attempt, id *string, parts []types.CompletedPart, r receipt) (*string, error) {
	release := a.patience(u.want.Size)
	out, err := u.client.CompleteMultipartUpload(a, &s3.CompleteMultipartUploadInput{
		Bucket: u.name, Key: u.object(u.key), UploadId: id, MultipartUpload: &types.CompletedMultipartUpload{Parts: parts},
	})
	release()
	if err = classify(err); err == nil {
		return out.VersionId, nil
	}
	if errors.Is(err, errUploadGone) {
		// An earlier try may have worked, and only its answer been lost.
		if _, inspectErr := u.inspect(a, u.key, u.want, r); inspectErr == nil {
			return nil, nil
		}
	}
	return nil, err
}

func (b *bucket) abort(ctx context.Context, object, id *string) error {
	_, err := b.client.AbortMultipartUpload(ctx, &s3.AbortMultipartUploadInput{Bucket: b.name, Key: object, UploadId: id})
	if err = classify(err); errors.Is(err, errUploadGone) {
		return nil
	}
	return err
}
