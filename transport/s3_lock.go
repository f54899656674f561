package transport

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"
)

const (
	lockAdvice            = "use a bucket that has Object Lock, or remove lock-for"
	lockUnreadableWarning = "the copies may not be locked: these credentials may not read a lock back; allow s3:GetObjectRetention"
)

// objectLock is an Object Lock period. The zero value is no lock.
type objectLock struct {
	mode  types.ObjectLockMode
	until *time.Time
}

// newLock is the lock for an object that is created now.
func (b *bucket) newLock() objectLock {
	if b.LockFor == 0 {
		return objectLock{}
	}
	// The end of the lock is rounded up to a whole second.
	until := time.Now().Add(b.LockFor + time.Second).Truncate(time.Second)
	if b.LockMode == "" {
		return objectLock{types.ObjectLockModeGovernance, &until}
	}
	return objectLock{types.ObjectLockMode(b.LockMode), &until}
}

func (l objectLock) isSet() bool { return l.mode != "" && l.until != nil }

func (l objectLock) String() string {
	return strings.ToLower(string(l.mode)) + " until " + l.until.UTC().Format(time.RFC3339)
}

// covers reports whether a lock protects at least as well as want.
func (l objectLock) covers(want objectLock) bool {
	strictEnough := l.mode == want.mode || l.mode == types.ObjectLockModeCompliance
	return strictEnough && !l.until.Before(*want.until)
}

// verifyLock reads a new object's lock back, because some stores accept a lock and ignore it.
// Every failure is an ErrNotLocked. The object stays, since it may have replaced a good copy.
func (b *bucket) verifyLock(a *attempt, key string, stored storedObject) error {
	if !stored.lock.isSet() {
		return nil
	}
	got, err := retryStep(a, a, "read the lock of "+key, func(a *attempt) (objectLock, error) {
		return b.readLock(a, key, stored.version)
	})
	switch {
	case errors.Is(err, fs.ErrPermission):
		// A copy whose lock is in doubt is worth more than no copy.
		b.lockUnreadable.Store(true)
		return nil
	case err != nil:
		return fmt.Errorf("%w as far as is known: %w", ErrNotLocked, opaque(err))
	case !got.isSet():
		return fmt.Errorf("%w: the store took it, but ignored the lock; %s", ErrNotLocked, lockAdvice)
	case !got.covers(stored.lock):
		return fmt.Errorf("%w as asked: it has %s, not %s; check the bucket's Object Lock settings", ErrNotLocked, got, stored.lock)
	}
	return nil
}

// readLock gives no lock if the server says that there is none, or does not know the request.
// A HEAD would not do, since some stores keep the headers of an upload and merely repeat them.
func (b *bucket) readLock(a *attempt, key string, version *string) (objectLock, error) {
	if version == nil {
		head, err := b.head(a, key)
		if err != nil {
			return objectLock{}, err
		}
		version = head.VersionId
	}
	// Only a version can be locked.
	if id := aws.ToString(version); id == "" || id == "null" {
		return objectLock{}, nil
	}
	out, err := b.client.GetObjectRetention(a, &s3.GetObjectRetentionInput{Bucket: b.name, Key: b.objectName(key), VersionId: version})
	if hasType[*smithy.DeserializationError](err) && a.Err() == nil {
		return objectLock{}, nil // A server that does not know the request sends the object.
	}
	err = translateS3Error(err)
	if err != nil && (!isPermanent(err) || errors.Is(err, fs.ErrPermission)) {
		return objectLock{}, err
	}
	if err != nil || out.Retention == nil {
		return objectLock{}, nil
	}
	return objectLock{types.ObjectLockMode(out.Retention.Mode), out.Retention.RetainUntilDate}, nil
}

// verifyLockOfCopy sets a lock that the copy request did not. SeaweedFS gives a copy the
// lock of its source.
func (b *bucket) verifyLockOfCopy(a *attempt, key string, stored storedObject) error {
	notLocked := b.verifyLock(a, key, stored)
	if notLocked == nil || stored.version == nil {
		return notLocked
	}
	_, err := b.client.PutObjectRetention(a, &s3.PutObjectRetentionInput{
		Bucket:    b.name,
		Key:       b.objectName(key),
		VersionId: stored.version,
		Retention: &types.ObjectLockRetention{Mode: types.ObjectLockRetentionMode(stored.lock.mode), RetainUntilDate: stored.lock.until},
	})
	if err != nil {
		return notLocked
	}
	return b.verifyLock(a, key, stored)
}

// explainRefusedLock adds advice if a server has refused an upload for its lock. No code is
// set aside for that, so the text decides.
func (b *bucket) explainRefusedLock(err error) error {
	text := strings.ReplaceAll(strings.ToLower(err.Error()), " ", "")
	if b.LockFor > 0 && errors.Is(err, errBadRequest) && strings.Contains(text, "objectlock") {
		return fmt.Errorf("%w; %s", err, lockAdvice)
	}
	return err
}
