package transport

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	awsretry "github.com/aws/aws-sdk-go-v2/aws/retry"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

// These are the kinds of response that the S3 backend acts on.
var (
	errBadRequest = errors.New("the request was not understood")
	errUploadGone = errors.New("the multipart upload is gone")
	errBadDigest  = fmt.Errorf("%w: the checksum was rejected", ErrMismatch)
	// errInvalidDigest may mean a damaged request, or a server that does not know the checksum.
	errInvalidDigest = fmt.Errorf("%w: the checksum was not valid", ErrMismatch)
)

// translateS3Error gives an SDK error its kind, its retry class and a hint. A nil error stays nil.
func translateS3Error(err error) error {
	if err == nil {
		return nil
	}
	if requestErr := translateRequestError(err); requestErr != nil {
		return requestErr
	}
	api, isAPIError := errors.AsType[smithy.APIError](err)
	response, hasResponse := errors.AsType[*smithyhttp.ResponseError](err)
	if !isAPIError || !hasResponse {
		return opaque(err)
	}
	operation, _ := errors.AsType[*smithy.OperationError](err)
	failure := errorResponse{
		operation: operation.OperationName,
		status:    response.HTTPStatusCode(),
		code:      api.ErrorCode(),
		message:   strings.TrimSuffix(api.ErrorMessage(), "."),
		header:    response.Response.Header,
	}
	if state, ok := errors.AsType[*types.InvalidObjectState](err); ok {
		failure.storageClass = state.StorageClass
	}
	return failure.translate()
}

// translateRequestError handles a request that could not be signed or sent. It returns
// nil for every other error.
func translateRequestError(err error) error {
	if hasType[*v4.SigningError](err) || strings.Contains(err.Error(), "get identity:") {
		// A few quick retries cover a brief fault of the token service. They also avoid
		// a long wait where there is no such service.
		return retryNow(fmt.Errorf("no usable AWS credentials; give access keys, a profile or a role: %w", opaque(err)))
	}
	if hasType[*tls.CertificateVerificationError](err) {
		return permanent(fmt.Errorf("%w; if the server has a private CA, give its certificate as the CA file", opaque(err)))
	}
	if hasType[tls.RecordHeaderError](err) {
		return permanent(fmt.Errorf("%w; if the server has no TLS, start the endpoint with http://", opaque(err)))
	}
	if unsent, ok := errors.AsType[*smithyhttp.RequestSendError](err); ok {
		return fmt.Errorf("%w; check the endpoint and the network", opaque(unsent.Err))
	}
	return nil
}

// errorResponse is a server's response to a request that failed.
type errorResponse struct {
	operation string
	status    int
	code      string
	message   string
	header    http.Header
	// storageClass is set only for an archived object, and not by every server.
	storageClass types.StorageClass
}

// describe returns the response as an error of the given kind, which may be nil.
func (r errorResponse) describe(kind error, hint string) error {
	text := fmt.Sprintf("%s answered %d %s: %s%s", r.operation, r.status, r.code, r.message, hint)
	return describedError{text, kind}
}

func (r errorResponse) translate() error {
	if isExpiryCode(r.code) {
		return retryNow(r.describe(nil, "; renew the credentials, or give a profile or a role that renews them"))
	}
	if isPassingCode(r.code) {
		return r.passing()
	}
	if known := r.translateCode(); known != nil {
		return known
	}
	return r.translateStatus()
}

// isExpiryCode reports whether a request may succeed with new credentials and a new signature.
func isExpiryCode(code string) bool {
	return slices.Contains([]string{"ExpiredToken", "ExpiredTokenException", "TokenRefreshRequired", "RequestExpired"}, code)
}

// passingCodes are those that S3 and compatible stores ask to retry, beyond the SDK's own lists.
var passingCodes = []string{
	"IncompleteBody", "OperationAborted", "ConditionalRequestConflict", "InternalError", "ServiceUnavailable",
	"TooManyRequests", "SlowDownRead", "SlowDownWrite", "KMSInternalException", "DependencyTimeoutException",
}

// isPassingCode reports whether a fault passes by itself, whatever its HTTP status.
func isPassingCode(code string) bool {
	// S3 passes on the codes of its key service with this prefix.
	code = strings.TrimPrefix(code, "KMS.")
	_, throttled := awsretry.DefaultThrottleErrorCodes[code]
	_, retryable := awsretry.DefaultRetryableErrorCodes[code]
	return throttled || retryable || slices.Contains(passingCodes, code)
}

// passing returns the response as an error that is retried, no sooner than the server asks.
func (r errorResponse) passing() error {
	seconds, _ := strconv.ParseUint(r.header.Get("Retry-After"), 10, 16)
	return delayedError{r.describe(nil, ""), time.Duration(seconds) * time.Second}
}

// translateCode goes by S3's error code. It returns nil if the code does not decide.
func (r errorResponse) translateCode() error {
	switch r.code {
	case "NoSuchKey", "NoSuchVersion":
		if strings.HasPrefix(r.operation, "List") {
			return nil // A failed listing must not be taken for a missing object.
		}
		return r.describe(fs.ErrNotExist, "")
	case "NoSuchBucket":
		return permanent(r.describe(nil, "; create the bucket, or check its name and the endpoint"))
	case "NoSuchUpload":
		return permanent(r.describe(errUploadGone, ""))
	case "InvalidObjectState":
		return r.describe(archivedError{r.storageClass}, "")
	case "BadDigest", "XAmzContentChecksumMismatch":
		return r.describe(errBadDigest, "")
	case "InvalidDigest":
		return r.describe(errInvalidDigest, "")
	case "InvalidStorageClass":
		return permanent(r.describe(nil, "; choose a storage class that this store has"))
	case "XAmzContentSHA256Mismatch":
		return r.describe(ErrMismatch, "")
	case "QuotaExceeded", "XMinioStorageFull", "XMinioAdminBucketQuotaExceeded", "InsufficientStorage":
		return r.describe(ErrNoSpace, "; raise the quota or keep fewer backups")
	case "PermanentRedirect", "AuthorizationHeaderMalformed", "IllegalLocationConstraintException":
		region := r.header.Get("X-Amz-Bucket-Region")
		return permanent(r.describe(nil, "; give the bucket's region in the URL, as ?region="+region))
	case "RequestTimeTooSkewed":
		return permanent(r.describe(nil, "; set this machine's clock"))
	case "InvalidAccessKeyId", "SignatureDoesNotMatch", "InvalidToken":
		return r.describe(fs.ErrPermission, "; check the credentials")
	default:
		return nil
	}
}

// translateStatus goes by the HTTP status.
func (r errorResponse) translateStatus() error {
	switch r.status {
	case http.StatusNotFound:
		if r.operation == "HeadObject" {
			return r.describe(fs.ErrNotExist, "")
		}
	case http.StatusForbidden, http.StatusUnauthorized:
		return r.describe(fs.ErrPermission, "; check the credentials and their policy")
	case http.StatusInsufficientStorage:
		return r.describe(ErrNoSpace, "; free some space or keep fewer backups")
	case http.StatusBadRequest, http.StatusNotImplemented, http.StatusMethodNotAllowed:
		return permanent(r.describe(errBadRequest, ""))
	case http.StatusTooManyRequests, http.StatusRequestTimeout:
		return r.passing()
	}
	// S3 can report a fault of its own in the body of a response with status 200.
	serverFault := r.status >= 500 || r.status < 300
	if serverFault {
		return r.passing()
	}
	return permanent(r.describe(nil, "; check the endpoint and the region"))
}
