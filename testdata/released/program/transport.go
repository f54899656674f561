package main

import (
	"context"
	"io"
	"log/slog"
	"time"

	"redoubt/transport"
)

// releasedStore is what an outside program calls, and what it may implement.
type releasedStore interface {
	Put(ctx context.Context, key string, src io.ReaderAt, want transport.Digest) (transport.Proof, error)
	Get(ctx context.Context, key string, w io.Writer) error
	List(ctx context.Context, dir string) ([]transport.Object, error)
	Delete(ctx context.Context, key string) error
	Copy(ctx context.Context, from, to string, want transport.Digest) (transport.Proof, error)
	Check(ctx context.Context, key string, want transport.Digest) (transport.Proof, error)
	Sweep(ctx context.Context, dir string, cutoff time.Time) error
	Close() error
}

func pinTransport() {
	// A method less would break callers, and a method more would break implementations.
	is[releasedStore](transport.Store(nil))
	is[transport.Store](releasedStore(nil))

	is[func(transport.Options) (transport.Store, error)](transport.Open)
	is[func(io.Reader) (transport.Digest, error)](transport.Sum)
	is[error](transport.ErrMismatch, transport.ErrNoSpace, transport.ErrArchived)
	is[transport.Proof]("text", transport.ProofReadBack, transport.ProofRemoteHash, transport.ProofS3Checksum, transport.ProofS3Composite)

	is[map[transport.Digest]bool]()
	var digest transport.Digest
	fields[int64](&digest.Size)
	fields[[20]byte](&digest.SHA1)

	var object transport.Object
	fields[string](&object.Key)
	fields[int64](&object.Size)
	fields[time.Time](&object.ModTime)
	fields[bool](&object.Archived, &object.Deleted)

	var options transport.Options
	fields[string](&options.URL)
	fields[int64](&options.Bandwidth)
	fields[time.Duration](&options.RetryFor, &options.StallTimeout)
	fields[*slog.Logger](&options.Log)
	fields[func(string) bool](&options.Bulk)
	fields[bool](&options.NeedParent)
	fields[transport.S3Options](&options.S3)
	fields[transport.SSHOptions](&options.SSH)

	var s3 transport.S3Options
	fields[string](&s3.AccessKeyID, &s3.SecretAccessKey, &s3.Profile, &s3.CAFile, &s3.StorageClass, &s3.SSE, &s3.KMSKeyID, &s3.LockMode)
	fields[time.Duration](&s3.LockFor)
	fields[int64](&s3.PartSize)
	fields[bool](&s3.ReadBack, &s3.ShowDeleted)

	var ssh transport.SSHOptions
	fields[string](&ssh.KeyFile, &ssh.KeyPassphrase, &ssh.Password, &ssh.KnownHosts, &ssh.Fingerprint)
}
