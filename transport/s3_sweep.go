package transport

import (
	"io/fs"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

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
	err := paginate(func(at cursor) (page, error) {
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
			old := u.Initiated != nil && u.Initiated.Before(cutoff)
			if old && isBelow(dir, b.keyOf(u.Key)) {
				uploads = append(uploads, u)
			}
		}
		next := cursor{key: aws.ToString(out.NextKeyMarker), id: aws.ToString(out.NextUploadIdMarker)}
		return page{entries: len(out.Uploads), truncated: out.IsTruncated, next: next}, nil
	})
	return uploads, err
}
