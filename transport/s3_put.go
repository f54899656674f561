package transport

import (
	"crypto/md5"
	"crypto/sha1"
	"encoding/base64"
	"errors"
	"io"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// checksumSupport is what is known of how a server treats SHA-1 checksums.
type checksumSupport = int32

const (
	// checksumsUnknown makes the next upload probe the server with a wrong checksum.
	checksumsUnknown checksumSupport = iota
	// checksumsEnforced means that the server rejects a wrong checksum.
	checksumsEnforced
	// checksumsUnusable means that the server refuses or ignores checksums. Uploads
	// then carry Content-MD5, and are read back.
	checksumsUnusable
)

// wrongChecksum is a well-formed SHA-1 that no known input has.
var wrongChecksum = encodeChecksum(make([]byte, sha1.Size))

func encodeChecksum(sum []byte) *string { return aws.String(base64.StdEncoding.EncodeToString(sum)) }

// upload is one attempt to store an object.
type upload struct {
	*bucket
	key       string
	src       io.ReaderAt
	want      Digest
	checksums checksumSupport
}

func (b *bucket) put(a *attempt, key string, src io.ReaderAt, want Digest) (Proof, error) {
	u := &upload{bucket: b, key: key, src: src, want: want}
	send := u.sendSingle
	knownSupport := &b.singleChecksums
	if want.Size > b.PartSize {
		send = u.sendMultipart
		knownSupport = &b.partChecksums
	}
	u.checksums = knownSupport.Load()
	stored, err := send(a)
	if u.checksums != checksumsUnusable && errors.Is(err, errBadRequest) {
		u.checksums = checksumsUnusable
		stored, err = send(a)
	}
	if err != nil {
		return "", err
	}
	knownSupport.Store(u.checksums)
	return b.verifyOrDelete(a, key, want, stored)
}

// sendSingle uploads the object in one request.
func (u *upload) sendSingle(a *attempt) (storedObject, error) {
	objectHash := sha1.New()
	body, err := u.hashSection(0, u.want.Size, objectHash)
	if err != nil {
		return storedObject{}, err
	}
	if err := u.want.compare(digestOf(objectHash, u.want.Size)); err != nil {
		return storedObject{}, err
	}
	settings := u.settingsFor(u.key)
	send := func(checksum *string) (*s3.PutObjectOutput, error) {
		return u.client.PutObject(a, &s3.PutObjectInput{
			Bucket:                    u.name,
			Key:                       u.objectName(u.key),
			Body:                      body.newReader(),
			ContentLength:             &u.want.Size,
			ChecksumSHA1:              checksum,
			ContentMD5:                body.md5,
			StorageClass:              settings.class,
			ServerSideEncryption:      settings.sse,
			SSEKMSKeyId:               settings.kmsKey,
			ObjectLockMode:            settings.lockMode,
			ObjectLockRetainUntilDate: settings.lockUntil,
		})
	}
	if u.checksums == checksumsUnknown {
		// The probe carries the real bytes. So a server that accepts the probe holds no
		// stray data, even if the bucket allows no deletion.
		_, probeErr := send(wrongChecksum)
		if err := u.learnFromProbe(probeErr); err != nil {
			return storedObject{}, err
		}
	}
	out, err := send(body.sha1)
	if err != nil {
		return storedObject{}, translateS3Error(err)
	}
	return storedObject{version: out.VersionId, checksum: body.sha1, proof: ProofS3Checksum}, nil
}

// learnFromProbe takes the result of a request that carried wrongChecksum. It returns
// nil only if the server rejected the checksum.
func (u *upload) learnFromProbe(probeErr error) error {
	if probeErr == nil {
		return describedError{"the server accepts wrong checksums", errBadRequest}
	}
	if err := translateS3Error(probeErr); !errors.Is(err, errBadDigest) {
		return err
	}
	u.checksums = checksumsEnforced
	return nil
}

// requestBody is the section of the source that one request carries.
type requestBody struct {
	*io.SectionReader
	// sum is the section's SHA-1, or its MD5 if SHA-1 checksums are unusable.
	sum []byte
	// One of sha1 and md5 is the encoded sum, and the other is nil.
	sha1, md5 *string
}

// newReader reads the section from its start.
func (b requestBody) newReader() io.Reader { return io.NewSectionReader(b, 0, b.Size()) }

// hashSection computes the checksum of a section of the source. It also writes the
// section to objectHash.
func (u *upload) hashSection(offset, size int64, objectHash io.Writer) (requestBody, error) {
	body := requestBody{SectionReader: io.NewSectionReader(u.src, offset, size)}
	useMD5 := u.checksums == checksumsUnusable
	sectionHash := sha1.New()
	if useMD5 {
		sectionHash = md5.New()
	}
	if _, err := copyBuffered(io.MultiWriter(sectionHash, objectHash), body.newReader()); err != nil {
		return requestBody{}, err
	}
	body.sum = sectionHash.Sum(nil)
	if useMD5 {
		body.md5 = encodeChecksum(body.sum)
	} else {
		body.sha1 = encodeChecksum(body.sum)
	}
	return body, nil
}

// objectSettings are the settings that every request which creates an object carries.
type objectSettings struct {
	class     types.StorageClass
	sse       types.ServerSideEncryption
	kmsKey    *string
	lockMode  types.ObjectLockMode
	lockUntil *time.Time
}

func (b *bucket) settingsFor(key string) objectSettings {
	s := objectSettings{sse: types.ServerSideEncryption(b.SSE), kmsKey: nilIfEmpty(b.KMSKeyID)}
	if b.bulk(key) {
		s.class = types.StorageClass(b.StorageClass)
	}
	if b.LockFor > 0 {
		s.lockMode = types.ObjectLockModeGovernance
		if b.LockMode != "" {
			s.lockMode = types.ObjectLockMode(b.LockMode)
		}
		// The end of the lock is rounded up to a whole second.
		s.lockUntil = aws.Time(time.Now().Add(b.LockFor + time.Second).Truncate(time.Second))
	}
	return s
}
