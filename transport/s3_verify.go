package transport

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
)

// storedObject is what the server should hold after an upload or a copy.
type storedObject struct {
	// version is nil if the server named none.
	version *string
	// checksum is what the server should report. It is nil if the server's checksums
	// cannot be trusted.
	checksum *string
	// proof applies if the server reports that checksum.
	proof Proof
	lock  objectLock
}

// verifyOrDelete verifies a new object, and deletes the object if it differs from want.
func (b *bucket) verifyOrDelete(a *attempt, key string, want Digest, stored storedObject) (Proof, error) {
	proof, err := retryStep(a, a, "check "+key, func(a *attempt) (Proof, error) {
		return b.verifyObject(a, key, want, stored)
	})
	if errors.Is(err, ErrArchived) {
		return "", permanent(errors.New("the copy cannot be checked: the store gives no SHA-1, and an archived object " +
			"cannot be read back; choose a storage class that can be read at once, and archive by a lifecycle rule"))
	}
	if errors.Is(err, fs.ErrNotExist) {
		return "", retryNow(errors.New("the server took the object, and then did not have it"))
	}
	if !errors.Is(err, ErrMismatch) {
		return proof, err
	}
	if removeErr := b.removeBadCopy(a, key, stored.version); removeErr != nil {
		return "", fmt.Errorf("%w; the bad copy could not be deleted: %w", err, opaque(removeErr))
	}
	return "", err
}

func (b *bucket) removeBadCopy(a *attempt, key string, version *string) error {
	cleanup, done := a.startCleanup()
	defer done()
	if version != nil {
		// Deleting only the bad version makes the version before it current again.
		if err := b.removeVersion(cleanup, key, version); err == nil {
			return nil
		}
	}
	return b.remove(cleanup, key)
}

// verifyObject goes by the server's checksum where it can, and otherwise reads the object back.
func (b *bucket) verifyObject(a *attempt, key string, want Digest, stored storedObject) (Proof, error) {
	if stored.checksum == nil {
		return b.check(a, key, want)
	}
	head, err := b.head(a, key)
	if err != nil {
		return "", err
	}
	if err := want.compareSize(aws.ToInt64(head.ContentLength)); err != nil {
		return "", err
	}
	// A composite checksum ends in "-" and the number of parts, but not on every server.
	reported, _, _ := strings.Cut(aws.ToString(head.ChecksumSHA1), "-")
	if reported == *stored.checksum {
		return stored.proof, nil
	}
	if reported != "" && isArchiveClass(head.StorageClass) {
		// An archived object cannot be read back, so the checksum decides.
		return "", fmt.Errorf("%w: the server has checksum %s, expected %s", ErrMismatch, reported, *stored.checksum)
	}
	return b.check(a, key, want)
}
