package transport

import (
	"crypto/md5"
	"crypto/sha1"
	"encoding/base64"
	"errors"
	"io"
	"io/fs"
	"path"
	"strings"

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
		return "", b.explainRefusedLock(err)
	}
	knownSupport.Store(u.checksums)
	proof, err := b.verifyOrDelete(a, key, want, stored)
	if err != nil {
		return "", err
	}
	return proof, b.verifyLock(a, key, stored)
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
	if u.checksums == checksumsUnknown {
		if err := u.probeSingle(a, body, settings); err != nil {
			return storedObject{}, err
		}
	}
	out, err := u.putObject(a, u.key, body, settings)
	if err != nil {
		return storedObject{}, translateS3Error(err)
	}
	return storedObject{version: out.VersionId, checksum: body.sha1, proof: ProofS3Checksum, lock: settings.lock}, nil
}

func (b *bucket) putObject(a *attempt, key string, body requestBody, settings objectSettings) (*s3.PutObjectOutput, error) {
	return b.client.PutObject(a, &s3.PutObjectInput{
		Bucket:                    b.name,
		Key:                       b.objectName(key),
		Body:                      body.newReader(),
		ContentLength:             aws.Int64(body.Size()),
		ChecksumSHA1:              body.sha1,
		ContentMD5:                body.md5,
		StorageClass:              settings.class,
		ServerSideEncryption:      settings.sse,
		SSEKMSKeyId:               settings.kmsKey,
		ObjectLockMode:            settings.lock.mode,
		ObjectLockRetainUntilDate: settings.lock.until,
	})
}

// probeName is a temporary name, which listings leave out. It is always the same, so that
// probes cannot pile up in a bucket that allows no deletion.
const probeName = ".redoubt-CHECKSUMPROBEAAA.tmp"

// probeSingle sends a tiny file with a wrong checksum, to see whether the server rejects it.
func (u *upload) probeSingle(a *attempt, body requestBody, settings objectSettings) error {
	const content = "trial"
	key := path.Join(path.Dir(u.key), probeName)
	tiny := requestBody{SectionReader: io.NewSectionReader(strings.NewReader(content), 0, int64(len(content))), sha1: wrongChecksum}
	out, probeErr := u.putObject(a, key, tiny, objectSettings{sse: settings.sse, kmsKey: settings.kmsKey})
	if probeErr == nil {
		_ = u.removeBadCopy(a, key, out.VersionId) // The file does no harm if it stays.
	}
	if errors.Is(translateS3Error(probeErr), fs.ErrPermission) {
		// A policy may demand a lock, a class or certain names. The real object meets it.
		body.sha1 = wrongChecksum
		_, probeErr = u.putObject(a, u.key, body, settings)
	}
	return u.learnFromProbe(probeErr)
}

// learnFromProbe takes the result of a request that carried wrongChecksum. It returns
// nil only if the server rejected the checksum.
func (u *upload) learnFromProbe(probeErr error) error {
	if probeErr == nil {
		return describedError{"the server accepts wrong checksums", errBadRequest}
	}
	err := translateS3Error(probeErr)
	if errors.Is(err, errInvalidDigest) {
		return describedError{"the server does not know SHA-1 checksums", errBadRequest}
	}
	if !errors.Is(err, errBadDigest) {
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
	class  types.StorageClass
	sse    types.ServerSideEncryption
	kmsKey *string
	lock   objectLock
}

func (b *bucket) settingsFor(key string) objectSettings {
	s := objectSettings{sse: types.ServerSideEncryption(b.SSE), kmsKey: nilIfEmpty(b.KMSKeyID), lock: b.newLock()}
	if b.bulk(key) {
		s.class = types.StorageClass(b.StorageClass)
	}
	return s
}
