package transport

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// isArchiveClass reports whether objects of a class must be thawed before they can be read.
// Intelligent-Tiering archives some objects too, but only a request for the object tells.
func isArchiveClass(class types.StorageClass) bool {
	return class == types.StorageClassGlacier || class == types.StorageClassDeepArchive
}

func isArchived(class types.StorageClass, status *types.RestoreStatus) bool {
	thawed := status != nil && status.RestoreExpiryDate != nil
	return isArchiveClass(class) && !thawed
}

// withThawStatus makes a listing say which archived objects have been thawed. Other servers
// than Amazon's may refuse that question, so they get it only for a page that needs it.
func (b *bucket) withThawStatus(fetch func(*attempt, string, cursor, []types.OptionalObjectAttributes) (page, error)) pageFetcher {
	status := []types.OptionalObjectAttributes{types.OptionalObjectAttributesRestoreStatus}
	return func(a *attempt, prefix string, at cursor) (page, error) {
		if !b.customEndpoint {
			return fetch(a, prefix, at, status)
		}
		plain, err := fetch(a, prefix, at, nil)
		if err != nil || !slices.ContainsFunc(plain.objects, func(o Object) bool { return o.Archived }) {
			return plain, err
		}
		detailed, err := fetch(a, prefix, at, status)
		if isPermanent(err) {
			return plain, nil
		}
		return detailed, err
	}
}

// archivedError is ErrArchived with the object's class, which is empty if the server named none.
type archivedError struct{ class types.StorageClass }

func (archivedError) Error() string { return ErrArchived.Error() }
func (archivedError) Unwrap() error { return ErrArchived }

// explainArchived turns the refusal to give an object into advice on how to thaw it.
func (b *bucket) explainArchived(a *attempt, in *s3.GetObjectInput, refusal error) error {
	archived, _ := errors.AsType[archivedError](refusal)
	head, err := b.client.HeadObject(a, &s3.HeadObjectInput{Bucket: in.Bucket, Key: in.Key, VersionId: in.VersionId})
	if err != nil {
		head = &s3.HeadObjectOutput{}
	}
	if strings.Contains(aws.ToString(head.Restore), `ongoing-request="true"`) {
		return describedError{"it is archived, and is being thawed; try again when that has ended, which can take up to 48 hours", refusal}
	}
	// Intelligent-Tiering moves the object back for good, and refuses a number of days.
	request := "Days=7"
	if archived.class == types.StorageClassIntelligentTiering || head.ArchiveStatus != "" {
		request = "'{}'"
	}
	const format = "it is archived; thaw it with `%s`, and try again when that has ended, which takes from minutes to 48 hours"
	return describedError{fmt.Sprintf(format, b.thawCommand(in, request)), refusal}
}

func (b *bucket) thawCommand(in *s3.GetObjectInput, request string) string {
	words := []string{"aws s3api restore-object --bucket", shellWord(*in.Bucket), "--key", shellWord(*in.Key)}
	if in.VersionId != nil {
		words = append(words, "--version-id", shellWord(*in.VersionId))
	}
	words = append(words, "--restore-request", request)
	if b.customEndpoint {
		words = append(words, "--endpoint-url", shellWord(*b.client.Options().BaseEndpoint))
	}
	return strings.Join(words, " ")
}

// shellWord quotes text only if a shell would not take it as it is.
func shellWord(text string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_./:"
	if strings.Trim(text, plain) == "" {
		return text
	}
	return shellQuote(text)
}
