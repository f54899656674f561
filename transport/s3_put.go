package transport

import (
	"cmp"
	"crypto/md5"
	"crypto/sha1"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// What is known of a store's SHA-1 checksums.
const (
	sumsUntried int32 = iota
	sumsChecked       // it has rejected a wrong one
	sumsUseless       // it refuses or ignores them: send Content-MD5 and read back
)

// upload is one attempt to store an object.
type upload struct {
	*bucket
	key  string
	src  io.ReaderAt
	want Digest
	sums int32
}

// receipt is what the server should now hold.
type receipt struct {
	version *string
	// checksum is nil if the server's own is not to be trusted.
	checksum *string
	proof    Proof
}

// piece is the body of one request, with one of its two checksums.
type piece struct {
	*io.SectionReader
	sum       []byte
	sha1, md5 *string
}

func (p piece) body() io.Reader { return io.NewSectionReader(p, 0, p.Size()) }

func encodeSum(sum []byte) *string { return aws.String(base64.StdEncoding.EncodeToString(sum)) }

// wrongSum is a well-formed SHA-1 that no known input has.
var wrongSum = encodeSum(make([]byte, sha1.Size))

func (b *bucket) put(a *attempt, key string, src io.ReaderAt, want Digest) (Proof, error) {
	u := &upload{bucket: b, key: key, src: src, want: want}
	send, known := u.whole, &b.wholeSums
	if want.Size > b.PartSize {
		send, known = u.multipart, &b.partSums
	}
	u.sums = known.Load()
	r, err := send(a)
	if u.sums != sumsUseless && errors.Is(err, errBadRequest) {
		u.sums = sumsUseless
		r, err = send(a)
	}
	if err != nil {
		return "", err
	}
	known.Store(u.sums)
	return b.confirm(a, key, want, r)
}

// learn judges the answer to a request that carried wrongSum.
func (u *upload) learn(err error) error {
	switch err = classify(err); {
	case errors.Is(err, errBadDigest):
		u.sums = sumsChecked
		return nil
	case err == nil:
		return described{"the server accepts wrong checksums", errBadRequest}
	default:
		return err
	}
}

// cut hashes a section of the source, and feeds it to whole too.
func (u *upload) cut(offset, size int64, whole io.Writer) (piece, error) {
	p, h := piece{SectionReader: io.NewSectionReader(u.src, offset, size)}, sha1.New()
	field := &p.sha1
	if u.sums == sumsUseless {
		h, field = md5.New(), &p.md5
	}
	_, err := pour(io.MultiWriter(h, whole), p.body())
	p.sum = h.Sum(nil)
	*field = encodeSum(p.sum)
	return p, err
}

func (u *upload) whole(a *attempt) (receipt, error) {
	h := sha1.New()
	p, err := u.cut(0, u.want.Size, h)
	if err = cmp.Or(err, u.want.compare(Digest{u.want.Size, [sha1.Size]byte(h.Sum(nil))})); err != nil {
		return receipt{}, err
	}
	s := u.settings(u.key)
	send := func(checksum *string) (*s3.PutObjectOutput, error) {
		return u.client.PutObject(a, &s3.PutObjectInput{
			Bucket: u.name, Key: u.object(u.key), Body: p.body(), ContentLength: &u.want.Size,
			ChecksumSHA1: checksum, ContentMD5: p.md5,
			StorageClass: s.class, ServerSideEncryption: s.sse, SSEKMSKeyId: s.kmsKey,
			ObjectLockMode: s.lockMode, ObjectLockRetainUntilDate: s.lockUntil,
		})
	}
	if u.sums == sumsUntried {
		// The trial carries the real bytes, so a store that takes it holds nothing
		// stray, even where nothing can be deleted.
		_, err := send(wrongSum)
		if err := u.learn(err); err != nil {
			return receipt{}, err
		}
	}
	out, err := send(p.sha1)
	if err != nil {
		return receipt{}, classify(err)
	}
	return receipt{out.VersionId, p.sha1, ProofS3Checksum}, nil
}

func (b *bucket) copy(a *attempt, from, to string, want Digest) (Proof, error) {
	head, err := b.head(a, from)
	if err != nil {
		return "", err
	}
	// What is known to be wrong must not replace what may be right.
	if err := want.compareSize(aws.ToInt64(head.ContentLength)); err != nil {
		return "", err
	}
	if sum := aws.ToString(head.ChecksumSHA1); head.ChecksumType == types.ChecksumTypeFullObject && sum != "" && sum != *encodeSum(want.SHA1[:]) {
		return "", fmt.Errorf("%w: the source was stored with another SHA-1", ErrMismatch)
	}
	if want.Size > maxPartSize || archived(head.StorageClass) {
		return "", fmt.Errorf("%w: the source is archived or above 5 GiB", errors.ErrUnsupported)
	}
	// A copy replaces at once, so a source that has rotted must be found out first.
	if _, err := b.head(a, to); err == nil {
		if _, err := b.check(a, from, want); err != nil {
			return "", err
		}
	} else if outlookOf(err) == passing {
		return "", err
	}
	s := b.settings(to)
	in := &s3.CopyObjectInput{
		Bucket: b.name, Key: b.object(to),
		CopySource:   aws.String(strings.NewReplacer("%2F", "/", "+", "%20").Replace(url.QueryEscape(*b.name + "/" + b.prefix + from))),
		StorageClass: s.class, ServerSideEncryption: s.sse, SSEKMSKeyId: s.kmsKey,
		ObjectLockMode: s.lockMode, ObjectLockRetainUntilDate: s.lockUntil,
	}
	r := receipt{proof: ProofS3Checksum}
	// Amazon hashes what it copies. Others may only pass on the source's record.
	if !b.custom && !b.ReadBack {
		in.ChecksumAlgorithm, r.checksum = types.ChecksumAlgorithmSha1, encodeSum(want.SHA1[:])
	}
	release := a.patience(want.Size)
	out, err := b.client.CopyObject(a, in)
	release()
	if err = classify(err); errors.Is(err, errBadRequest) || errors.Is(err, ErrArchived) || errors.Is(err, fs.ErrPermission) {
		return "", fmt.Errorf("%w: %w", errors.ErrUnsupported, opaque(err))
	} else if err != nil {
		return "", err
	}
	r.version = out.VersionId
	return b.confirm(a, to, want, r)
}

// confirm checks a new object, and takes it away again if it differs.
func (b *bucket) confirm(a *attempt, key string, want Digest, r receipt) (Proof, error) {
	proof, err := step(a, a, "check "+key, func(a *attempt) (Proof, error) { return b.inspect(a, key, want, r) })
	if errors.Is(err, fs.ErrNotExist) {
		return "", again(errors.New("the server took the object, and then did not have it"))
	}
	if !errors.Is(err, ErrMismatch) {
		return proof, err
	}
	defer a.hold()()
	fresh, cancel := a.cleanup()
	defer cancel()
	// Deleting the very version brings an older one back.
	if r.version == nil || b.removeVersion(fresh, key, r.version) != nil {
		if removeErr := b.remove(fresh, key); removeErr != nil {
			return "", fmt.Errorf("%w; the bad copy could not be deleted: %w", err, opaque(removeErr))
		}
	}
	return "", err
}

func (b *bucket) inspect(a *attempt, key string, want Digest, r receipt) (Proof, error) {
	if r.checksum == nil {
		return b.check(a, key, want)
	}
	head, err := b.head(a, key)
	if err != nil {
		return "", err
	}
	if err := want.compareSize(aws.ToInt64(head.ContentLength)); err != nil {
		return "", err
	}
	// Some stores leave out the number of parts.
	switch reported, _, _ := strings.Cut(aws.ToString(head.ChecksumSHA1), "-"); {
	case reported == *r.checksum:
		return r.proof, nil
	case reported != "" && archived(head.StorageClass):
		return "", fmt.Errorf("%w: the server has checksum %s, expected %s", ErrMismatch, reported, *r.checksum)
	default:
		return b.check(a, key, want)
	}
}

func (b *bucket) head(a *attempt, key string) (*s3.HeadObjectOutput, error) {
	in := &s3.HeadObjectInput{Bucket: b.name, Key: b.object(key), ChecksumMode: types.ChecksumModeEnabled}
	out, err := b.client.HeadObject(a, in)
	if errors.Is(classify(err), errBadRequest) {
		in.ChecksumMode = ""
		out, err = b.client.HeadObject(a, in)
	}
	return out, classify(err)
}

// objectSettings are what every way of making an object has to be told.
type objectSettings struct {
	class     types.StorageClass
	sse       types.ServerSideEncryption
	kmsKey    *string
	lockMode  types.ObjectLockMode
	lockUntil *time.Time
}

func (b *bucket) settings(key string) objectSettings {
	s := objectSettings{sse: types.ServerSideEncryption(b.SSE), kmsKey: optional(b.KMSKeyID)}
	if b.bulk(key) {
		s.class = types.StorageClass(b.StorageClass)
	}
	if b.LockFor > 0 {
		s.lockMode = cmp.Or(types.ObjectLockMode(b.LockMode), types.ObjectLockModeGovernance)
		s.lockUntil = aws.Time(time.Now().Add(b.LockFor + time.Second).Truncate(time.Second))
	}
	return s
}
