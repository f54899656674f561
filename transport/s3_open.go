package transport

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go/logging"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

func openBucket(u *url.URL, o S3Options, bulk func(string) bool) (backend, error) {
	if u.User != nil || u.Host == "" || u.Port() != "" {
		return nil, errors.New("an S3 URL names the bucket first, as in s3://bucket/prefix?endpoint=https://host:9000")
	}
	b := &bucket{S3Options: o, bulk: bulk, name: &u.Host}
	if prefix := strings.Trim(u.Path, "/"); validKey(prefix) {
		b.prefix = prefix + "/"
	} else if prefix != "" {
		return nil, fmt.Errorf("the prefix %q has an empty, . or .. element", prefix)
	}
	query, err := parameters(u, "endpoint", "region", "path-style")
	if err != nil {
		return nil, err
	}
	endpoint := query.Get("endpoint")
	if e, err := url.Parse(endpoint); query.Has("endpoint") &&
		(err != nil || e.Scheme != "http" && e.Scheme != "https" || e.Host == "" || e.User != nil || e.RawQuery != "") {
		return nil, errors.New("the endpoint must look like https://host or http://host:9000, without credentials")
	}
	pathStyle, err := strconv.ParseBool(cmp.Or(query.Get("path-style"), "true"))
	if err != nil {
		return nil, errors.New("path-style must be true or false")
	}
	if err := b.normalize(); err != nil {
		return nil, err
	}
	cfg, err := loadAWSConfig(o, query.Get("region"))
	if err != nil {
		return nil, err
	}
	b.http = cfg.HTTPClient.(*awshttp.BuildableClient).GetTransport()
	b.client = s3.NewFromConfig(cfg, func(c *s3.Options) {
		if endpoint != "" {
			c.BaseEndpoint = &endpoint
		}
		b.custom = c.BaseEndpoint != nil
		c.UsePathStyle = pathStyle && (b.custom || query.Has("path-style"))
		c.Region = cmp.Or(c.Region, "us-east-1")
		c.Retryer, c.RetryMaxAttempts = aws.NopRetryer{}, 0
		// The SDK's own checksums come as trailers, which many stores refuse or keep as data.
		c.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		c.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
		c.HTTPClient = meteredClient{b.http}
		c.APIOptions = append(c.APIOptions, signPlainly)
	})
	initial := sumsChecked
	if o.ReadBack {
		initial = sumsUseless
	} else if b.custom {
		initial = sumsUntried
	}
	b.wholeSums.Store(initial)
	b.partSums.Store(initial)
	return b, nil
}

// normalize checks the options, fills in defaults and spells them as S3 does.
func (o *S3Options) normalize() error {
	o.PartSize = cmp.Or(o.PartSize, defaultPartSize)
	o.StorageClass = strings.ToUpper(o.StorageClass)
	o.LockMode = strings.ToUpper(o.LockMode)
	// Other providers have classes of their own.
	classes := append(types.StorageClass("").Values(), "", "NEARLINE", "COLDLINE", "ARCHIVE", "COLD")
	switch class := types.StorageClass(o.StorageClass); {
	case (o.AccessKeyID == "") != (o.SecretAccessKey == ""):
		return errors.New("an access key ID and a secret access key go together; give both or neither")
	case o.AccessKeyID != "" && o.Profile != "":
		return errors.New("give either access keys or a profile, not both")
	case o.PartSize < minPartSize || o.PartSize > maxPartSize:
		return errors.New("the part size must be between 5 MiB and 5 GiB")
	case !slices.Contains(classes, class):
		return fmt.Errorf("unknown storage class %q; try STANDARD, STANDARD_IA or GLACIER_IR", class)
	case o.ReadBack && archived(class):
		return fmt.Errorf("objects in %s cannot be read back; use GLACIER_IR, or verify by checksum", class)
	case !slices.Contains([]string{"", "AES256", "aws:kms"}, o.SSE):
		return fmt.Errorf("unknown server-side encryption %q; use AES256 or aws:kms", o.SSE)
	case o.KMSKeyID != "" && o.SSE != "aws:kms":
		return errors.New("a KMS key needs the server-side encryption aws:kms")
	case !slices.Contains([]string{"", "GOVERNANCE", "COMPLIANCE"}, o.LockMode):
		return fmt.Errorf("unknown lock mode %q; use governance or compliance", strings.ToLower(o.LockMode))
	case o.LockFor < 0 || o.LockFor == 0 && o.LockMode != "":
		return errors.New("an Object Lock needs a lock period above zero")
	}
	return nil
}

func loadAWSConfig(o S3Options, region string) (aws.Config, error) {
	client := awshttp.NewBuildableClient()
	if o.CAFile != "" {
		certificates, err := os.ReadFile(o.CAFile)
		if err != nil {
			return aws.Config{}, fmt.Errorf("reading the CA file: %w", err)
		}
		roots, err := x509.SystemCertPool()
		if err != nil {
			roots = x509.NewCertPool()
		}
		if !roots.AppendCertsFromPEM(withoutBOM(certificates)) {
			return aws.Config{}, fmt.Errorf("the CA file %s holds no PEM certificate; it must be ASCII text with a BEGIN CERTIFICATE line", o.CAFile)
		}
		client = client.WithTransportOptions(func(t *http.Transport) { t.TLSClientConfig.RootCAs = roots })
	}
	load := []func(*config.LoadOptions) error{
		config.WithHTTPClient(client), config.WithRegion(region), config.WithSharedConfigProfile(o.Profile),
		config.WithLogger(logging.Nop{}),
		// The mode "auto" would ask the metadata service right here.
		config.WithDefaultsMode(aws.DefaultsModeLegacy),
	}
	if o.AccessKeyID != "" {
		load = append(load, config.WithCredentialsProvider(credentials.NewStaticCredentialsProvider(o.AccessKeyID, o.SecretAccessKey, "")))
	}
	cfg, err := config.LoadDefaultConfig(context.Background(), load...)
	if err != nil {
		return cfg, fmt.Errorf("loading the AWS configuration: %w", err)
	}
	return cfg, nil
}

// signPlainly leaves out of the signature what Google's front end alters or refuses.
func signPlainly(stack *middleware.Stack) error {
	return stack.Finalize.Insert(middleware.FinalizeMiddlewareFunc("SignPlainly",
		func(ctx context.Context, in middleware.FinalizeInput, next middleware.FinalizeHandler) (middleware.FinalizeOutput, middleware.Metadata, error) {
			if request, ok := in.Request.(*smithyhttp.Request); ok {
				request.Header.Del("Accept-Encoding")
				query := request.URL.Query()
				query.Del("x-id")
				request.URL.RawQuery = query.Encode()
			}
			return next.HandleFinalize(ctx, in)
		}), "Signing", middleware.Before)
}

// meteredClient counts bytes on the wire, because signing reads a body as well.
type meteredClient struct{ http.RoundTripper }

type meteredBody struct {
	io.Reader
	io.Closer
}

func (c meteredClient) Do(request *http.Request) (*http.Response, error) {
	a := request.Context().Value(attemptKey{}).(*attempt)
	request.Header.Set("Accept-Encoding", "identity")
	if request.ContentLength > 0 {
		request.Body = meteredBody{a.meter(request.Body), request.Body}
	}
	response, err := c.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	a.beat()
	body := io.Reader(response.Body)
	if response.StatusCode >= http.StatusMultipleChoices || middleware.GetOperationName(request.Context()) != "GetObject" {
		body = io.LimitReader(body, 16<<20) // the SDK holds such an answer in memory
	}
	response.Body = meteredBody{a.meter(body), response.Body}
	return response, nil
}
