package transport

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"strings"

	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

// Kinds of answer that the S3 backend acts on.
var (
	errBadRequest = errors.New("the request was not understood")
	errUploadGone = errors.New("the multipart upload is gone")
	errBadDigest  = fmt.Errorf("%w: the checksum was rejected", ErrMismatch)
)

// classify gives an SDK error its kind, its outlook and a hint.
func classify(err error) error {
	if err == nil {
		return nil
	}
	api, isAPI := errors.AsType[smithy.APIError](err)
	response, answered := errors.AsType[*smithyhttp.ResponseError](err)
	operation, _ := errors.AsType[*smithy.OperationError](err)
	_, unsigned := errors.AsType[*v4.SigningError](err)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	send, unsent := errors.AsType[*smithyhttp.RequestSendError](err)
	switch {
	case unsigned || strings.Contains(err.Error(), "get identity:"):
		// A few tries cover a hiccup of the token service, without a long wait when there is none.
		return again(fmt.Errorf("no usable AWS credentials; give access keys, a profile or a role: %w", opaque(err)))
	case untrusted:
		return permanent(fmt.Errorf("%w; if the server has a private CA, give its certificate as the CA file", opaque(err)))
	case notTLS:
		return permanent(fmt.Errorf("%w; if the server has no TLS, start the endpoint with http://", opaque(err)))
	case unsent:
		return fmt.Errorf("%w; check the endpoint and the network", opaque(send.Err))
	case !isAPI || !answered:
		return opaque(err)
	}
	status, code := response.HTTPStatusCode(), api.ErrorCode()
	explain := func(kind error, hint string) error {
		return described{fmt.Sprintf("%s answered %d %s: %s%s", operation.OperationName, status, code, strings.TrimSuffix(api.ErrorMessage(), "."), hint), kind}
	}
	switch code {
	case "NoSuchKey", "NoSuchVersion":
		if !strings.HasPrefix(operation.OperationName, "List") {
			return explain(fs.ErrNotExist, "")
		}
	case "NoSuchBucket":
		return permanent(explain(nil, "; create the bucket, or check its name and the endpoint"))
	case "NoSuchUpload":
		return permanent(explain(errUploadGone, ""))
	case "InvalidObjectState":
		return explain(ErrArchived, "; thaw it first, as with aws s3api restore-object")
	case "BadDigest", "XAmzContentChecksumMismatch":
		return explain(errBadDigest, "")
	case "XAmzContentSHA256Mismatch":
		return explain(ErrMismatch, "")
	case "QuotaExceeded", "XMinioStorageFull", "XMinioAdminBucketQuotaExceeded", "InsufficientStorage":
		return explain(ErrNoSpace, "; raise the quota or keep fewer backups")
	case "PermanentRedirect", "AuthorizationHeaderMalformed", "IllegalLocationConstraintException":
		region := response.Response.Header.Get("X-Amz-Bucket-Region")
		return permanent(explain(nil, "; give the bucket's region in the URL, as ?region="+region))
	case "RequestTimeTooSkewed":
		return permanent(explain(nil, "; set this machine's clock"))
	case "InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken":
		return explain(fs.ErrPermission, "; check the credentials")
	case "RequestTimeout", "IncompleteBody", "OperationAborted", "SlowDown":
		return explain(nil, "")
	}
	switch {
	case status == http.StatusNotFound && operation.OperationName == "HeadObject":
		return explain(fs.ErrNotExist, "")
	case status == http.StatusForbidden || status == http.StatusUnauthorized:
		return explain(fs.ErrPermission, "; check the credentials and their policy")
	case status == http.StatusInsufficientStorage:
		return explain(ErrNoSpace, "; free some space or keep fewer backups")
	case status == http.StatusBadRequest || status == http.StatusNotImplemented || status == http.StatusMethodNotAllowed:
		return permanent(explain(errBadRequest, ""))
	case status >= 500 || status < 300 || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout:
		return explain(nil, "")
	default:
		return permanent(explain(nil, "; check the endpoint and the region"))
	}
}
