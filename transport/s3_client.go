package transport

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"
	"github.com/aws/smithy-go/logging"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

// maxBufferedResponseBytes bounds a response that the SDK holds in memory.
const maxBufferedResponseBytes = 16 << 20

// makeClient sets the bucket's client, http and customEndpoint fields.
func (b *bucket) makeClient(address s3Address) error {
	cfg, err := loadAWSConfig(b.S3Options, address.region)
	if err != nil {
		return err
	}
	b.http = cfg.HTTPClient.(*awshttp.BuildableClient).GetTransport()
	b.client = s3.NewFromConfig(cfg, func(c *s3.Options) {
		if address.endpoint != "" {
			c.BaseEndpoint = &address.endpoint
		}
		// The AWS configuration can name an endpoint too.
		b.customEndpoint = c.BaseEndpoint != nil
		c.UsePathStyle = b.customEndpoint
		if address.pathStyle != nil {
			c.UsePathStyle = *address.pathStyle
		}
		if c.Region == "" {
			c.Region = "us-east-1"
		}
		// The Store retries calls, so the SDK must not.
		c.Retryer = aws.NopRetryer{}
		c.RetryMaxAttempts = 0
		// The SDK's own checksums come as trailers, which many servers refuse or keep as data.
		c.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		c.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
		c.HTTPClient = meteredClient{b.http}
		c.APIOptions = append(c.APIOptions, signPlainly, renewWhenExpired(c.Credentials))
	})
	return nil
}

func loadAWSConfig(o S3Options, region string) (aws.Config, error) {
	client := awshttp.NewBuildableClient()
	if o.CAFile != "" {
		roots, err := loadRootCAs(o.CAFile)
		if err != nil {
			return aws.Config{}, err
		}
		client = client.WithTransportOptions(func(t *http.Transport) { t.TLSClientConfig.RootCAs = roots })
	}
	options := []func(*config.LoadOptions) error{
		config.WithHTTPClient(client),
		config.WithRegion(region),
		config.WithSharedConfigProfile(o.Profile),
		config.WithLogger(logging.Nop{}),
		// The mode "auto" would ask the metadata service while the configuration loads.
		config.WithDefaultsMode(aws.DefaultsModeLegacy),
	}
	if o.AccessKeyID != "" {
		keys := credentials.NewStaticCredentialsProvider(o.AccessKeyID, o.SecretAccessKey, "")
		options = append(options, config.WithCredentialsProvider(keys))
	}
	cfg, err := config.LoadDefaultConfig(context.Background(), options...)
	if err != nil {
		return cfg, fmt.Errorf("loading the AWS configuration: %w", err)
	}
	return cfg, nil
}

// loadRootCAs returns the system's certificates together with those in caFile.
func loadRootCAs(caFile string) (*x509.CertPool, error) {
	certificates, err := os.ReadFile(caFile)
	if err != nil {
		return nil, fmt.Errorf("reading the CA file: %w", err)
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	if found := roots.AppendCertsFromPEM(withoutBOM(certificates)); !found {
		return nil, fmt.Errorf("the CA file %s holds no PEM certificate; "+
			"it must be ASCII text with a BEGIN CERTIFICATE line", caFile)
	}
	return roots, nil
}

// signPlainly leaves out of the signature what Google's front end alters or refuses.
func signPlainly(stack *middleware.Stack) error {
	step := middleware.FinalizeMiddlewareFunc("SignPlainly", stripRequest)
	return stack.Finalize.Insert(step, "Signing", middleware.Before)
}

// stripRequest removes the Accept-Encoding header and the x-id parameter.
func stripRequest(
	ctx context.Context, in middleware.FinalizeInput, next middleware.FinalizeHandler,
) (middleware.FinalizeOutput, middleware.Metadata, error) {
	if request, ok := in.Request.(*smithyhttp.Request); ok {
		request.Header.Del("Accept-Encoding")
		query := request.URL.Query()
		query.Del("x-id")
		request.URL.RawQuery = query.Encode()
	}
	return next.HandleFinalize(ctx, in)
}

// renewWhenExpired drops cached credentials that the server calls expired, whatever
// their own date says. The next attempt then gets new ones.
func renewWhenExpired(provider aws.CredentialsProvider) func(*middleware.Stack) error {
	watch := func(
		ctx context.Context, in middleware.InitializeInput, next middleware.InitializeHandler,
	) (middleware.InitializeOutput, middleware.Metadata, error) {
		out, metadata, err := next.HandleInitialize(ctx, in)
		cache, cached := provider.(*aws.CredentialsCache)
		if api, ok := errors.AsType[smithy.APIError](err); ok && cached && isExpiryCode(api.ErrorCode()) {
			cache.Invalidate()
		}
		return out, metadata, err
	}
	return func(stack *middleware.Stack) error {
		return stack.Initialize.Add(middleware.InitializeMiddlewareFunc("RenewWhenExpired", watch), middleware.Before)
	}
}

// meteredClient counts the bytes on the wire. Metering the source instead would also
// count the bytes that the SDK reads to sign a request.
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
	a.noteProgress()
	body := io.Reader(response.Body)
	// The SDK streams the content of an object, and holds every other body in memory.
	succeeded := response.StatusCode < http.StatusMultipleChoices
	streamed := succeeded && middleware.GetOperationName(request.Context()) == "GetObject"
	if !streamed {
		body = io.LimitReader(body, maxBufferedResponseBytes)
	}
	response.Body = meteredBody{a.meter(body), response.Body}
	return response, nil
}
