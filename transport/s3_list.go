package transport

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// cursor is where the next page of a listing starts.
type cursor struct{ key, id string }

// page is what paginate needs to know of one response.
type page struct {
	entries   int
	truncated *bool
	next      cursor
}

// paginate fetches pages until the server says that there are no more. Unlike the
// SDK's paginators, it never takes a listing that breaks off for a complete listing.
func paginate(fetch func(cursor) (page, error)) error {
	var at cursor
	seen := map[cursor]bool{at: true}
	total := 0
	for total <= maxListed {
		p, err := fetch(at)
		if err != nil {
			return err
		}
		if !aws.ToBool(p.truncated) {
			return nil
		}
		at = p.next
		if seen[at] {
			return errors.New("the server cut a listing short without saying where it goes on")
		}
		seen[at] = true
		total += max(p.entries, 1)
	}
	return errTooMany
}

// prefixOf returns the text with which the names of all objects below dir start.
func (b *bucket) prefixOf(dir string) *string { return b.objectName(directoryPrefix(dir)) }

func (b *bucket) list(a *attempt, dir string) ([]Object, error) {
	prefix := b.prefixOf(dir)
	objects, err := b.listCurrent(a, prefix)
	if err != nil || !b.ShowDeleted {
		return objects, err
	}

	deleted, err := b.deletedVersions(a, *prefix)
	if errors.Is(err, fs.ErrPermission) {
		if len(objects) == 0 && !b.neverVersioned(a) {
			return nil, fmt.Errorf("found nothing, but cannot look behind delete markers without s3:ListBucketVersions: %w", err)
		}
		a.log.Debug("cannot look behind delete markers without s3:ListBucketVersions")
		return objects, nil
	}
	for _, version := range deleted {
		objects = append(objects, Object{
			Key:      b.keyOf(version.Key),
			Size:     aws.ToInt64(version.Size),
			ModTime:  aws.ToTime(version.LastModified),
			Archived: isArchiveClass(types.StorageClass(version.StorageClass)),
			Deleted:  true,
		})
	}
	return objects, err
}

// listCurrent lists the objects that no delete marker hides.
func (b *bucket) listCurrent(a *attempt, prefix *string) ([]Object, error) {
	var objects []Object
	in := &s3.ListObjectsV2Input{Bucket: b.name, Prefix: prefix}
	if !b.customEndpoint {
		in.OptionalObjectAttributes = []types.OptionalObjectAttributes{types.OptionalObjectAttributesRestoreStatus}
	}
	err := paginate(func(at cursor) (page, error) {
		in.ContinuationToken = nilIfEmpty(at.id)
		out, err := b.client.ListObjectsV2(a, in)
		if err != nil {
			return page{}, translateS3Error(err)
		}
		if out.Name == nil && out.IsTruncated == nil {
			return page{}, errors.New("the answer is not a bucket listing; check the endpoint and path-style")
		}
		for _, o := range out.Contents {
			thawed := o.RestoreStatus != nil && o.RestoreStatus.RestoreExpiryDate != nil
			objects = append(objects, Object{
				Key:      b.keyOf(o.Key),
				Size:     aws.ToInt64(o.Size),
				ModTime:  aws.ToTime(o.LastModified),
				Archived: isArchiveClass(types.StorageClass(o.StorageClass)) && !thawed,
			})
		}
		next := cursor{id: aws.ToString(out.NextContinuationToken)}
		return page{entries: len(out.Contents), truncated: out.IsTruncated, next: next}, nil
	})
	return objects, err
}

func (b *bucket) neverVersioned(a *attempt) bool {
	out, err := b.client.GetBucketVersioning(a, &s3.GetBucketVersioningInput{Bucket: b.name})
	return err == nil && out.Status == ""
}

// deletedVersions returns the newest version of each object that a delete marker hides,
// by the object's name.
func (b *bucket) deletedVersions(a *attempt, prefix string) (map[string]types.ObjectVersion, error) {
	newest := map[string]types.ObjectVersion{}
	deleted := map[string]bool{}
	err := paginate(func(at cursor) (page, error) {
		out, err := b.client.ListObjectVersions(a, &s3.ListObjectVersionsInput{
			Bucket:          b.name,
			Prefix:          &prefix,
			KeyMarker:       nilIfEmpty(at.key),
			VersionIdMarker: nilIfEmpty(at.id),
		})
		if err != nil {
			return page{}, translateS3Error(err)
		}
		for _, version := range out.Versions {
			// The versions of an object come newest first.
			name := aws.ToString(version.Key)
			if newest[name].Key == nil {
				newest[name] = version
			}
		}
		for _, marker := range out.DeleteMarkers {
			if aws.ToBool(marker.IsLatest) {
				deleted[aws.ToString(marker.Key)] = true
			}
		}
		next := cursor{key: aws.ToString(out.NextKeyMarker), id: aws.ToString(out.NextVersionIdMarker)}
		return page{entries: len(out.Versions) + len(out.DeleteMarkers), truncated: out.IsTruncated, next: next}, nil
	})
	if errors.Is(err, errBadRequest) {
		return nil, nil // This server has no versions.
	}
	if err != nil {
		return nil, err
	}
	for name := range newest {
		if !deleted[name] {
			delete(newest, name)
		}
	}
	return newest, nil
}
