package transport

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

func (b *bucket) copy(a *attempt, from, to string, want Digest) (Proof, error) {
	if err := b.checkCopySource(a, from, want); err != nil {
		return "", err
	}
	if err := b.checkSourceIfReplacing(a, from, to, want); err != nil {
		return "", err
	}
	stored, err := b.copyObject(a, from, to, want)
	if err != nil {
		return "", err
	}
	proof, err := b.verifyOrDelete(a, to, want, stored)
	if err != nil {
		return "", err
	}
	return proof, b.verifyLockOfCopy(a, to, stored)
}

// checkCopySource looks at the source's details. A source that is known to be wrong
// must not replace an object that may be right.
func (b *bucket) checkCopySource(a *attempt, from string, want Digest) error {
	head, err := b.head(a, from)
	if err != nil {
		return err
	}
	if err := want.compareSize(aws.ToInt64(head.ContentLength)); err != nil {
		return err
	}
	recorded := aws.ToString(head.ChecksumSHA1)
	hasObjectSHA1 := head.ChecksumType == types.ChecksumTypeFullObject && recorded != ""
	if hasObjectSHA1 && recorded != *encodeChecksum(want.SHA1[:]) {
		return fmt.Errorf("%w: the source was stored with another SHA-1", ErrMismatch)
	}
	if want.Size > maxPartSize || isArchiveClass(head.StorageClass) {
		return fmt.Errorf("%w: the source is archived or above 5 GiB", errors.ErrUnsupported)
	}
	return nil
}

// checkSourceIfReplacing reads the source back if the destination exists. A copy
// replaces the destination at once, so a damaged source must be found beforehand.
func (b *bucket) checkSourceIfReplacing(a *attempt, from, to string, want Digest) error {
	_, err := b.head(a, to)
	if err != nil && !isPermanent(err) {
		return err
	}
	if err != nil {
		return nil // As far as the server tells, there is nothing to replace.
	}
	_, err = b.check(a, from, want)
	return err
}

func (b *bucket) copyObject(a *attempt, from, to string, want Digest) (storedObject, error) {
	settings := b.settingsFor(to)
	in := &s3.CopyObjectInput{
		Bucket:                    b.name,
		Key:                       b.objectName(to),
		CopySource:                b.copySource(from),
		StorageClass:              settings.class,
		ServerSideEncryption:      settings.sse,
		SSEKMSKeyId:               settings.kmsKey,
		ObjectLockMode:            settings.lock.mode,
		ObjectLockRetainUntilDate: settings.lock.until,
	}
	stored := storedObject{proof: ProofS3Checksum, lock: settings.lock}
	// Amazon hashes what it copies. Other servers may only pass on the source's checksum.
	if !b.customEndpoint && !b.ReadBack {
		in.ChecksumAlgorithm = types.ChecksumAlgorithmSha1
		stored.checksum = encodeChecksum(want.SHA1[:])
	}
	done := a.allowSilence(want.Size)
	out, err := b.client.CopyObject(a, in)
	done()
	err = translateS3Error(err)
	if isAnyOf(err, errBadRequest, ErrArchived, fs.ErrPermission) {
		return storedObject{}, asUnsupported(err)
	}
	if err != nil {
		return storedObject{}, err
	}
	stored.version = out.VersionId
	return stored, nil
}

// copySource names an object for a copy request. The name is percent-encoded, except for its slashes.
func (b *bucket) copySource(key string) *string {
	escaped := url.QueryEscape(*b.name + "/" + b.prefix + key)
	return aws.String(strings.NewReplacer("%2F", "/", "+", "%20").Replace(escaped))
}
