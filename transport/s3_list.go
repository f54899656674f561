package transport

import (
	"errors"
	"fmt"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// maxPages ends a listing that a server would never end. A century of journal takes fewer.
const maxPages = 10_000_000

// cursor is where the next page of a listing starts.
type cursor struct{ key, id string }

// page is one response to a listing.
type page struct {
	objects   []Object
	truncated *bool
	next      cursor
}

// paginate fetches pages until the server says that there are no more. Unlike the
// SDK's paginators, it never takes a listing that breaks off for a complete listing.
func paginate(at cursor, fetch func(cursor) (page, error)) error {
	// The landmark moves at each power of two. That finds any loop without a list of cursors.
	landmark := at
	for number := 1; number <= maxPages; number++ {
		p, err := fetch(at)
		if err != nil {
			return err
		}
		if !aws.ToBool(p.truncated) {
			return nil
		}
		if p.next == (cursor{}) || p.next == at || p.next == landmark {
			return errors.New("the server cut a listing short without saying where it goes on")
		}
		at = p.next
		if number&(number-1) == 0 {
			landmark = at
		}
	}
	return permanent(fmt.Errorf("the listing has not ended after %d pages", maxPages))
}

// pageFetcher requests one page of the names that start with prefix.
type pageFetcher func(a *attempt, prefix string, at cursor) (page, error)

// visitPages retries each page by itself, so that a fault does not cost the earlier pages.
func (b *bucket) visitPages(a *attempt, fetch pageFetcher, prefix, after string, visit visitor) error {
	var start cursor
	if after != "" {
		start.key = *b.objectName(after)
	}
	// Some servers start a page with the entry that it should follow.
	var previous Object
	return paginate(start, func(at cursor) (page, error) {
		p, err := retryStep(a, a, "list "+prefix, func(a *attempt) (page, error) { return fetch(a, prefix, at) })
		if err != nil {
			return page{}, err
		}
		for _, o := range p.objects {
			repeated := o.Key == previous.Key && o.Version == previous.Version
			previous = o
			if repeated || o.Key == after {
				continue
			}
			if err := visit(o); err != nil {
				return page{}, err
			}
		}
		return p, nil
	})
}

// prefixOf returns the text with which the names of all objects below dir start.
func (b *bucket) prefixOf(dir string) *string { return b.objectName(directoryPrefix(dir)) }

func (b *bucket) list(a *attempt, dir, after string, visit visitor) error {
	prefix := *b.prefixOf(dir)
	if b.ShowDeleted {
		return b.listWithDeleted(a, prefix, after, visit)
	}
	return b.visitPages(a, b.withThawStatus(b.currentPage), prefix, after, visit)
}

// currentPage lists objects that no delete marker hides.
func (b *bucket) currentPage(a *attempt, prefix string, at cursor, extras []types.OptionalObjectAttributes) (page, error) {
	out, err := b.client.ListObjectsV2(a, &s3.ListObjectsV2Input{
		Bucket:                   b.name,
		Prefix:                   &prefix,
		StartAfter:               nilIfEmpty(at.key),
		ContinuationToken:        nilIfEmpty(at.id),
		OptionalObjectAttributes: extras,
	})
	if err != nil {
		return page{}, translateS3Error(err)
	}
	if out.Name == nil && out.IsTruncated == nil {
		return page{}, errors.New("the answer is not a bucket listing; check the endpoint and path-style")
	}
	p := page{truncated: out.IsTruncated, next: cursor{id: aws.ToString(out.NextContinuationToken)}}
	for _, o := range out.Contents {
		p.objects = append(p.objects, Object{
			Key:      b.keyOf(o.Key),
			Size:     aws.ToInt64(o.Size),
			ModTime:  aws.ToTime(o.LastModified),
			Archived: isArchived(types.StorageClass(o.StorageClass), o.RestoreStatus),
		})
	}
	return p, nil
}
