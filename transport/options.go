package transport

import (
	"log/slog"
	"time"
)

// Options describes one place. Only URL is required.
type Options struct {
	// URL is s3://bucket/prefix?endpoint=URL&region=R, sftp://user@host:port/path,
	// scp://user@host:port/path or file:///path. S3 also takes path-style=false,
	// and an SSH path that starts with /~/ lies below the home directory.
	URL string
	// Bandwidth limits transfers, in bytes a second. Zero is no limit.
	Bandwidth int64
	// RetryFor bounds how long a failing call is retried. Zero is one attempt,
	// except that a copy which arrives damaged is always sent again a few times.
	RetryFor time.Duration
	// StallTimeout ends an attempt that moves no bytes for this long. The default is one minute.
	StallTimeout time.Duration
	Log          *slog.Logger
	// Observe, if set, is called with nil whenever a call makes progress, and with the error
	// of each attempt that will be retried. It must be quick, and safe for concurrent use.
	Observe func(error)
	// Bulk reports whether a key holds bulk data, as opposed to a small file that must
	// be quick to write and to read. If Bulk is nil, every key holds bulk data.
	Bulk func(key string) bool
	// NeedParent makes every call on a file:// place fail while its parent directory
	// is missing. A disk that is not mounted is then not taken for an empty place,
	// and the place is not made anew on the disk beneath the mount point.
	NeedParent bool

	S3  S3Options
	SSH SSHOptions
}

// S3Options are the settings of s3:// places.
type S3Options struct {
	// Without static keys or a profile, the SDK's credential chain is used.
	AccessKeyID     string
	SecretAccessKey string
	Profile         string
	// CAFile holds PEM certificates to trust beside the system's.
	CAFile string
	// StorageClass applies to the keys that are Bulk.
	StorageClass string
	// SSE is "", "AES256" or "aws:kms".
	SSE      string
	KMSKeyID string
	// LockFor sets an Object Lock period on each upload, in LockMode: "governance"
	// (the default) or "compliance".
	LockFor  time.Duration
	LockMode string
	// PartSize is the size of multipart parts, and of the largest single upload. The
	// default is 8 MiB.
	PartSize int64
	// ReadBack verifies by downloading, even if the server offers checksums.
	ReadBack bool
	// ShowDeleted makes List and Get see the newest version behind a delete marker.
	ShowDeleted bool
}

// SSHOptions are the settings of sftp:// and scp:// places.
type SSHOptions struct {
	// Without KeyFile, the agent at SSH_AUTH_SOCK and the keys in ~/.ssh are tried.
	KeyFile       string
	KeyPassphrase string
	Password      string
	// The host key must match Fingerprint (SHA256:...) if that is set, else
	// KnownHosts (~/.ssh/known_hosts and the system's file).
	KnownHosts  string
	Fingerprint string
}
