package transport

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

func openBucket(u *url.URL, o S3Options, bulk func(string) bool) (backend, error) {
	address, err := parseS3URL(u)
	if err != nil {
		return nil, err
	}
	o.normalize()
	if err := o.check(); err != nil {
		return nil, err
	}
	b := &bucket{S3Options: o, bulk: bulk, name: &address.bucket, prefix: address.prefix}
	if err := b.makeClient(address); err != nil {
		return nil, err
	}
	support := b.initialChecksumSupport()
	b.singleChecksums.Store(support)
	b.partChecksums.Store(support)
	return b, nil
}

// initialChecksumSupport trusts only Amazon's checksums without a probe.
func (b *bucket) initialChecksumSupport() checksumSupport {
	switch {
	case b.ReadBack:
		return checksumsUnusable
	case b.customEndpoint:
		return checksumsUnknown
	default:
		return checksumsEnforced
	}
}

// s3Address is what an s3:// URL says.
type s3Address struct {
	bucket string
	// prefix is empty or ends in a slash.
	prefix   string
	endpoint string
	region   string
	// pathStyle is nil if the URL does not say.
	pathStyle *bool
}

func parseS3URL(u *url.URL) (s3Address, error) {
	looksLikeServer := u.User != nil || u.Port() != ""
	if u.Host == "" || looksLikeServer {
		return s3Address{}, errors.New("an S3 URL names the bucket first, as in s3://bucket/prefix?endpoint=https://host:9000")
	}
	dir := strings.Trim(u.Path, "/")
	if dir != "" && !validKey(dir) {
		return s3Address{}, fmt.Errorf("the prefix %q has an empty, . or .. element", dir)
	}
	query, err := parseParameters(u, "endpoint", "region", "path-style")
	if err != nil {
		return s3Address{}, err
	}
	address := s3Address{
		bucket:   u.Host,
		prefix:   directoryPrefix(dir),
		endpoint: query.Get("endpoint"),
		region:   query.Get("region"),
	}
	if query.Has("endpoint") && !validEndpoint(address.endpoint) {
		return s3Address{}, errors.New("the endpoint must look like https://host or http://host:9000, without credentials")
	}
	if query.Has("path-style") {
		pathStyle, err := parsePathStyle(query.Get("path-style"))
		if err != nil {
			return s3Address{}, err
		}
		address.pathStyle = &pathStyle
	}
	return address, nil
}

func validEndpoint(endpoint string) bool {
	u, err := url.Parse(endpoint)
	if err != nil || u.Host == "" {
		return false
	}
	isHTTP := u.Scheme == "http" || u.Scheme == "https"
	hasExtras := u.User != nil || u.RawQuery != ""
	return isHTTP && !hasExtras
}

// parsePathStyle takes a parameter without a value for true.
func parsePathStyle(value string) (bool, error) {
	if value == "" {
		return true, nil
	}
	pathStyle, err := strconv.ParseBool(value)
	if err != nil {
		return false, errors.New("path-style must be true or false")
	}
	return pathStyle, nil
}

// normalize fills in defaults, and spells the options as S3 does.
func (o *S3Options) normalize() {
	if o.PartSize == 0 {
		o.PartSize = defaultPartSize
	}
	o.StorageClass = strings.ToUpper(o.StorageClass)
	o.LockMode = strings.ToUpper(o.LockMode)
}

// check refuses options that are unknown or do not go together. It follows normalize.
func (o *S3Options) check() error {
	class := types.StorageClass(o.StorageClass)
	// Other providers have classes of their own.
	knownClasses := append(class.Values(), "", "NEARLINE", "COLDLINE", "ARCHIVE", "COLD")
	hasKeyID := o.AccessKeyID != ""
	hasSecret := o.SecretAccessKey != ""
	lockWithoutPeriod := o.LockMode != "" && o.LockFor == 0
	switch {
	case hasKeyID != hasSecret:
		return errors.New("an access key ID and a secret access key go together; give both or neither")
	case hasKeyID && o.Profile != "":
		return errors.New("give either access keys or a profile, not both")
	case o.PartSize < minPartSize || o.PartSize > maxPartSize:
		return errors.New("the part size must be between 5 MiB and 5 GiB")
	case !slices.Contains(knownClasses, class):
		return fmt.Errorf("unknown storage class %q; try STANDARD, STANDARD_IA or GLACIER_IR", class)
	case o.ReadBack && isArchiveClass(class):
		return fmt.Errorf("objects in %s cannot be read back; use GLACIER_IR, or verify by checksum", class)
	case !slices.Contains([]string{"", "AES256", "aws:kms"}, o.SSE):
		return fmt.Errorf("unknown server-side encryption %q; use AES256 or aws:kms", o.SSE)
	case o.KMSKeyID != "" && o.SSE != "aws:kms":
		return errors.New("a KMS key needs the server-side encryption aws:kms")
	case !slices.Contains([]string{"", "GOVERNANCE", "COMPLIANCE"}, o.LockMode):
		return fmt.Errorf("unknown lock mode %q; use governance or compliance", strings.ToLower(o.LockMode))
	case o.LockFor < 0 || lockWithoutPeriod:
		return errors.New("an Object Lock needs a lock period above zero")
	}
	return nil
}
