package transport

import (
	"io/fs"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// maxSwept bounds the uploads that one sweep aborts. The next sweep goes on.
const maxSwept = 100_000

func (b *bucket) sweep(a *attempt, dir string, cutoff time.Time) error {
	err := b.abortOldUploads(a, dir, cutoff)
	if isAnyOf(err, fs.ErrPermission, errBadRequest, errUploadGone) {
		a.log.Debug("leaving unfinished uploads to the bucket's lifecycle rule", "error", printable(err.Error()))
		return nil
	}
	return err
}

func (b *bucket) abortOldUploads(a *attempt, dir string, cutoff time.Time) error {
	uploads, err := b.listOldUploads(a, dir, cutoff)
	if err != nil {
		return err
	}
	for _, u := range uploads {
		if err := b.abortUpload(a, u.Key, u.UploadId); err != nil {
			return err
		}
	}
	return nil
}

// listOldUploads returns the unfinished multipart uploads below dir that began before cutoff.
func (b *bucket) listOldUploads(a *attempt, dir string, cutoff time.Time) ([]types.MultipartUpload, error) {
	var uploads []types.MultipartUpload
	err := paginate(cursor{}, func(at cursor) (page, error) {
		out, err := b.client.ListMultipartUploads(a, &s3.ListMultipartUploadsInput{
			Bucket:         b.name,
			Prefix:         b.prefixOf(dir),
			KeyMarker:      nilIfEmpty(at.key),
			UploadIdMarker: nilIfEmpty(at.id),
		})
		if err != nil {
			return page{}, translateS3Error(err)
		}
		for _, u := range out.Uploads {
			if len(uploads) < maxSwept && isBelow(dir, b.keyOf(u.Key)) && b.beganBefore(a, u, cutoff) {
				uploads = append(uploads, u)
			}
		}
		next := cursor{key: aws.ToString(out.NextKeyMarker), id: aws.ToString(out.NextUploadIdMarker)}
		return page{truncated: out.IsTruncated, next: next}, nil
	})
	return uploads, err
}

// beganBefore goes by an upload's first part if the server does not say when the upload began,
// as SeaweedFS does not. An upload of unknown age is taken to be new.
func (b *bucket) beganBefore(a *attempt, u types.MultipartUpload, cutoff time.Time) bool {
	if u.Initiated != nil {
		return u.Initiated.Before(cutoff)
	}
	out, err := b.client.ListParts(a, &s3.ListPartsInput{Bucket: b.name, Key: u.Key, UploadId: u.UploadId, MaxParts: aws.Int32(1)})
	if err != nil || len(out.Parts) == 0 || out.Parts[0].LastModified == nil {
		return false
	}
	return out.Parts[0].LastModified.Before(cutoff)
}
