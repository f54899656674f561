package transport

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// listWithDeleted visits every version. Where the server shows none, it visits the current objects.
func (b *bucket) listWithDeleted(a *attempt, prefix, after string, visit visitor) error {
	found := false
	noteAndVisit := func(o Object) error {
		found = true
		return visit(o)
	}
	versionsErr := b.visitPages(a, b.withThawStatus(b.versionsPage), prefix, after, noteAndVisit)
	failed := versionsErr != nil && !showsNoVersions(versionsErr)
	if found || failed {
		return versionsErr
	}
	if err := b.visitPages(a, b.withThawStatus(b.currentPage), prefix, after, noteAndVisit); err != nil {
		return err
	}
	if !errors.Is(versionsErr, fs.ErrPermission) {
		return nil
	}
	if !found && !b.neverVersioned(a) {
		return fmt.Errorf("found nothing, but cannot look behind delete markers without s3:ListBucketVersions: %w", versionsErr)
	}
	a.log.Debug("cannot look behind delete markers without s3:ListBucketVersions")
	return nil
}

// showsNoVersions reports whether the server has no versions, or keeps them from us.
func showsNoVersions(err error) bool { return isAnyOf(err, errBadRequest, fs.ErrPermission) }

func (b *bucket) neverVersioned(a *attempt) bool {
	out, err := b.client.GetBucketVersioning(a, &s3.GetBucketVersioningInput{Bucket: b.name})
	return err == nil && out.Status == ""
}

// versionsPage lists versions. Those of one object come newest first.
func (b *bucket) versionsPage(a *attempt, prefix string, at cursor, extras []types.OptionalObjectAttributes) (page, error) {
	out, err := b.client.ListObjectVersions(a, &s3.ListObjectVersionsInput{
		Bucket:                   b.name,
		Prefix:                   &prefix,
		KeyMarker:                nilIfEmpty(at.key),
		VersionIdMarker:          nilIfEmpty(at.id),
		OptionalObjectAttributes: extras,
	})
	if err != nil {
		return page{}, translateS3Error(err)
	}
	next := cursor{key: aws.ToString(out.NextKeyMarker), id: aws.ToString(out.NextVersionIdMarker)}
	p := page{truncated: out.IsTruncated, next: next}
	for _, v := range out.Versions {
		p.objects = append(p.objects, Object{
			Key:      b.keyOf(v.Key),
			Size:     aws.ToInt64(v.Size),
			ModTime:  aws.ToTime(v.LastModified),
			Archived: isArchived(types.StorageClass(v.StorageClass), v.RestoreStatus),
			Deleted:  !aws.ToBool(v.IsLatest),
			Version:  aws.ToString(v.VersionId),
		})
	}
	return p, nil
}

// newestVersion returns the newest version of a key that has content, or "".
func (b *bucket) newestVersion(a *attempt, key string) (version string, _ error) {
	err := b.visitPages(a, b.withThawStatus(b.versionsPage), *b.objectName(key), "", func(o Object) error {
		if o.Key == key && version == "" {
			version = o.Version
		}
		return nil
	})
	if showsNoVersions(err) {
		return "", nil
	}
	return version, err
}
