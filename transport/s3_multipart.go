package transport

import (
	"cmp"
	"context"
	"crypto/sha1"
	"errors"
	"fmt"
	"strings"
	"time"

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

// multipartUpload is an upload that the server has created and given an ID.
type multipartUpload struct {
	*upload
	id   *string
	lock objectLock
}

// sendMultipart uploads the object in parts. Each part is read straight from the
// source, so no part is held in memory.
func (u *upload) sendMultipart(a *attempt) (storedObject, error) {
	m, err := u.createMultipart(a)
	if err != nil {
		return storedObject{}, err
	}
	stored, err := m.sendAndComplete(a)
	if err == nil {
		return stored, nil
	}
	m.abandon(a)
	if errors.Is(err, errUploadGone) {
		err = retryNow(err)
	}
	return storedObject{}, err
}

func (u *upload) createMultipart(a *attempt) (multipartUpload, error) {
	settings := u.settingsFor(u.key)
	in := &s3.CreateMultipartUploadInput{
		Bucket:                    u.name,
		Key:                       u.objectName(u.key),
		StorageClass:              settings.class,
		ServerSideEncryption:      settings.sse,
		SSEKMSKeyId:               settings.kmsKey,
		ObjectLockMode:            settings.lock.mode,
		ObjectLockRetainUntilDate: settings.lock.until,
	}
	if u.checksums != checksumsUnusable {
		in.ChecksumAlgorithm = types.ChecksumAlgorithmSha1
	}
	out, err := u.client.CreateMultipartUpload(a, in)
	if err != nil {
		return multipartUpload{}, translateS3Error(err)
	}
	return multipartUpload{upload: u, id: out.UploadId, lock: settings.lock}, nil
}

func (m multipartUpload) sendAndComplete(a *attempt) (storedObject, error) {
	if m.checksums == checksumsUnknown {
		if err := m.probeChecksums(a); err != nil {
			return storedObject{}, err
		}
	}
	parts, compositeSum, err := m.sendParts(a)
	if err != nil {
		return storedObject{}, err
	}
	stored := storedObject{lock: m.lock}
	if m.checksums == checksumsEnforced {
		stored.checksum = encodeChecksum(compositeSum)
		stored.proof = ProofS3Composite
	}
	stored.version, err = retryStep(a, a, "complete "+m.key, func(a *attempt) (*string, error) {
		return m.complete(a, parts, stored)
	})
	return stored, err
}

// probeChecksums sends a tiny part with a wrong checksum, to see whether the server rejects it.
func (m multipartUpload) probeChecksums(a *attempt) error {
	_, probeErr := m.client.UploadPart(a, &s3.UploadPartInput{
		Bucket:       m.name,
		Key:          m.objectName(m.key),
		UploadId:     m.id,
		PartNumber:   aws.Int32(1),
		Body:         strings.NewReader("trial"),
		ChecksumSHA1: wrongChecksum,
	})
	return m.learnFromProbe(probeErr)
}

// sendParts returns the parts and the SHA-1 of their checksums. The pass that hashes
// the parts also hashes the whole object, which ties the parts to the wanted SHA-1.
func (m multipartUpload) sendParts(a *attempt) (parts []types.CompletedPart, compositeSum []byte, err error) {
	partSize := max(m.PartSize, divideRoundingUp(m.want.Size, maxParts))
	parts = make([]types.CompletedPart, divideRoundingUp(m.want.Size, partSize))
	objectHash := sha1.New()
	compositeHash := sha1.New()
	group, ctx := errgroup.WithContext(a)
	group.SetLimit(partsInFlight)
	var readErr error
	for i := range parts {
		if ctx.Err() != nil {
			break
		}
		offset := int64(i) * partSize
		size := min(partSize, m.want.Size-offset)
		body, err := m.hashSection(offset, size, objectHash)
		if err != nil {
			readErr = err
			break
		}
		compositeHash.Write(body.sum)
		group.Go(func() (err error) {
			parts[i], err = m.sendPartWithRetries(ctx, a, int32(i+1), body)
			return err
		})
	}
	sendErr := group.Wait()
	if err := cmp.Or(readErr, sendErr, context.Cause(a)); err != nil {
		return nil, nil, err
	}
	if err := m.want.compare(digestOf(objectHash, m.want.Size)); err != nil {
		return nil, nil, err
	}
	return parts, compositeHash.Sum(nil), nil
}

func divideRoundingUp(dividend, divisor int64) int64 { return (dividend + divisor - 1) / divisor }

func (m multipartUpload) sendPartWithRetries(
	ctx context.Context, a *attempt, number int32, body requestBody,
) (types.CompletedPart, error) {
	what := fmt.Sprintf("put part %d of %s", number, m.key)
	return retryStep(ctx, a, what, func(a *attempt) (types.CompletedPart, error) {
		return m.sendPart(a, number, body)
	})
}

func (m multipartUpload) sendPart(a *attempt, number int32, body requestBody) (types.CompletedPart, error) {
	ctx, done := awaitAnswer(a)
	defer done()
	out, err := m.client.UploadPart(ctx, &s3.UploadPartInput{
		Bucket:        m.name,
		Key:           m.objectName(m.key),
		UploadId:      m.id,
		PartNumber:    &number,
		Body:          body.newReader(),
		ContentLength: aws.Int64(body.Size()),
		ChecksumSHA1:  body.sha1,
		ContentMD5:    body.md5,
	})
	err = translateS3Error(err)
	if errors.Is(err, ErrMismatch) {
		return types.CompletedPart{}, retryNow(err)
	}
	if err != nil {
		return types.CompletedPart{}, err
	}
	return types.CompletedPart{PartNumber: &number, ETag: out.ETag, ChecksumSHA1: body.sha1}, nil
}

// awaitAnswer gives a context that ends a little after the attempt. A part that has been sent
// whole can still be stored after an abort, so its answer is awaited. Any other part ends at
// once, because its body fails.
func awaitAnswer(a *attempt) (_ context.Context, done func()) {
	const grace = 3 * time.Second
	ctx, cancel := context.WithCancel(context.WithoutCancel(a))
	stop := context.AfterFunc(a, func() {
		if !errors.Is(context.Cause(a), errStalled) {
			_ = sleep(ctx, grace) // It ends early when the answer has come.
		}
		cancel()
	})
	return ctx, func() {
		stop()
		cancel()
	}
}

// complete returns the new object's version, if the bucket has versions.
func (m multipartUpload) complete(a *attempt, parts []types.CompletedPart, stored storedObject) (*string, error) {
	done := a.allowSilence(m.want.Size)
	out, err := m.client.CompleteMultipartUpload(a, &s3.CompleteMultipartUploadInput{
		Bucket:          m.name,
		Key:             m.objectName(m.key),
		UploadId:        m.id,
		MultipartUpload: &types.CompletedMultipartUpload{Parts: parts},
	})
	done()
	if err == nil {
		return out.VersionId, nil
	}
	err = translateS3Error(err)
	if errors.Is(err, errUploadGone) {
		// An earlier attempt may have completed the upload, and only its response was lost.
		if _, verifyErr := m.verifyObject(a, m.key, m.want, stored); verifyErr == nil {
			return nil, nil
		}
	}
	return nil, err
}

// abandon aborts an upload that failed, even if the attempt has been cancelled.
func (m multipartUpload) abandon(a *attempt) {
	cleanup, done := a.startCleanup()
	defer done()
	if err := m.abortUpload(cleanup, m.objectName(m.key), m.id); err != nil {
		a.log.Warn("an unfinished upload is left for a later sweep", "key", m.key, "error", printable(err.Error()))
	}
}

func (b *bucket) abortUpload(ctx context.Context, objectName, id *string) error {
	_, err := b.client.AbortMultipartUpload(ctx, &s3.AbortMultipartUploadInput{Bucket: b.name, Key: objectName, UploadId: id})
	err = translateS3Error(err)
	if errors.Is(err, errUploadGone) {
		return nil
	}
	return err
}
