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
)

// cursor is where the next page of a listing starts.
type cursor struct{ key, id string }

// page is what paginate needs to know of one answer.
type page struct {
	entries   int
	truncated *bool
	next      cursor
}

// paginate fetches pages until the server says that there are no more. Unlike the
// SDK's paginators, it never takes a listing that breaks off for a complete one.
func paginate(fetch func(cursor) (page, error)) error {
	var at cursor
	seen := map[cursor]bool{at: true}
	for total := 0; total <= maxListed; {
		p, err := fetch(at)
		if err != nil || !aws.ToBool(p.truncated) {
			return err
		}
		if at = p.next; seen[at] {
			return errors.New("the server cut a listing short without saying where it goes on")
		}
		seen[at] = true
		total += max(p.entries, 1)
	}
	return errTooMany
}

func optional(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}

// inside is the prefix of the objects below dir.
func (b *bucket) inside(dir string) *string { return b.object(strings.TrimPrefix(dir+"/", "/")) }

func archived(class types.StorageClass) bool {
	return class == types.StorageClassGlacier || class == types.StorageClassDeepArchive
}

func (b *bucket) list(a *attempt, dir string) ([]Object, error) {
	var objects []Object
	in := &s3.ListObjectsV2Input{Bucket: b.name, Prefix: b.inside(dir)}
	if !b.custom {
		in.OptionalObjectAttributes = []types.OptionalObjectAttributes{types.OptionalObjectAttributesRestoreStatus}
	}
	err := paginate(func(at cursor) (page, error) {
		in.ContinuationToken = optional(at.id)
		out, err := b.client.ListObjectsV2(a, in)
		if err != nil {
			return page{}, classify(err)
		}
		if out.Name == nil && out.IsTruncated == nil {
			return page{}, errors.New("the answer is not a bucket listing; check the endpoint and path-style")
		}
		for _, o := range out.Contents {
			thawed := o.RestoreStatus != nil && o.RestoreStatus.RestoreExpiryDate != nil
			objects = append(objects, Object{
				Key: b.key(o.Key), Size: aws.ToInt64(o.Size), ModTime: aws.ToTime(o.LastModified),
				Archived: archived(types.StorageClass(o.StorageClass)) && !thawed,
			})
		}
		return page{len(out.Contents), out.IsTruncated, cursor{id: aws.ToString(out.NextContinuationToken)}}, nil
	})
	if err != nil || !b.ShowDeleted {
		return objects, err
	}

	hidden, err := b.hidden(a, *in.Prefix)
	if errors.Is(err, fs.ErrPermission) {
		if len(objects) == 0 && !b.neverVersioned(a) {
			return nil, fmt.Errorf("found nothing, but cannot look behind delete markers without s3:ListBucketVersions: %w", err)
		}
		a.log.Debug("cannot look behind delete markers without s3:ListBucketVersions")
		return objects, nil
	}
	for _, v := range hidden {
		objects = append(objects, Object{
			Key: b.key(v.Key), Size: aws.ToInt64(v.Size), ModTime: aws.ToTime(v.LastModified),
			Archived: archived(types.StorageClass(v.StorageClass)), Deleted: true,
		})
	}
	return objects, err
}

func (b *bucket) neverVersioned(a *attempt) bool {
	out, err := b.client.GetBucketVersioning(a, &s3.GetBucketVersioningInput{Bucket: b.name})
	return err == nil && out.Status == ""
}

// hidden returns the newest version of each object that a delete marker hides.
func (b *bucket) hidden(a *attempt, prefix string) (map[string]types.ObjectVersion, error) {
	newest, marked := map[string]types.ObjectVersion{}, map[string]bool{}
	err := paginate(func(at cursor) (page, error) {
		out, err := b.client.ListObjectVersions(a, &s3.ListObjectVersionsInput{
			Bucket: b.name, Prefix: &prefix, KeyMarker: optional(at.key), VersionIdMarker: optional(at.id),
		})
		if err != nil {
			return page{}, classify(err)
		}
		for _, v := range out.Versions {
			// A key's versions come newest first.
			if key := aws.ToString(v.Key); newest[key].Key == nil {
				newest[key] = v
			}
		}
		for _, m := range out.DeleteMarkers {
			if aws.ToBool(m.IsLatest) {
				marked[aws.ToString(m.Key)] = true
			}
		}
		next := cursor{aws.ToString(out.NextKeyMarker), aws.ToString(out.NextVersionIdMarker)}
		return page{len(out.Versions) + len(out.DeleteMarkers), out.IsTruncated, next}, nil
	})
	if errors.Is(err, errBadRequest) {
		return nil, nil // this store has no versions
	} else if err != nil {
		return nil, err
	}
	for key := range newest {
		if !marked[key] {
			delete(newest, key)
		}
	}
	return newest, nil
}

func (b *bucket) sweep(a *attempt, dir string, cutoff time.Time) error {
	var old []types.MultipartUpload
	err := paginate(func(at cursor) (page, error) {
		out, err := b.client.ListMultipartUploads(a, &s3.ListMultipartUploadsInput{
			Bucket: b.name, Prefix: b.inside(dir), KeyMarker: optional(at.key), UploadIdMarker: optional(at.id),
		})
		if err != nil {
			return page{}, classify(err)
		}
		for _, u := range out.Uploads {
			if below(dir, b.key(u.Key)) && u.Initiated != nil && u.Initiated.Before(cutoff) {
				old = append(old, u)
			}
		}
		return page{len(out.Uploads), out.IsTruncated, cursor{aws.ToString(out.NextKeyMarker), aws.ToString(out.NextUploadIdMarker)}}, nil
	})
	for i := 0; err == nil && i < len(old); i++ {
		err = b.abort(a, old[i].Key, old[i].UploadId)
	}
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, errBadRequest) || errors.Is(err, errUploadGone) {
		a.log.Debug("leaving unfinished uploads to the bucket's lifecycle rule", "error", printable(err.Error()))
		return nil
	}
	return err
}
