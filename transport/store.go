// Package transport moves files to and from the places where backups live: a
// directory, an S3 bucket or an SSH host. It knows nothing of what the files hold.
package transport

import (
	"context"
	"crypto/sha1"
	"errors"
	"io"
	"time"
)

// Store is one place. Keys are slash-separated paths below its root. A Store is
// safe for concurrent use, and retries transient faults by itself.
type Store interface {
	// Put stores src under key, replacing what is there. The stored bytes are checked
	// against want. A copy that differs is never left under key.
	Put(ctx context.Context, key string, src io.ReaderAt, want Digest) (Proof, error)
	// Get writes the object to w. A broken download resumes where it stopped.
	Get(ctx context.Context, key string, w io.Writer) error
	// List returns every object below dir, at any depth, sorted by key. A
	// directory that does not exist is empty.
	List(ctx context.Context, dir string) ([]Object, error)
	// Delete removes an object. A missing object is not an error.
	Delete(ctx context.Context, key string) error
	// Copy duplicates an object inside the place and checks the result like Put.
	// It returns errors.ErrUnsupported where the caller has to Put instead.
	Copy(ctx context.Context, from, to string, want Digest) (Proof, error)
	// Check hashes the object's bytes as they are now. It never trusts a value
	// that was recorded at upload.
	Check(ctx context.Context, key string, want Digest) (Proof, error)
	// Sweep removes unfinished uploads below dir that began before cutoff.
	Sweep(ctx context.Context, dir string, cutoff time.Time) error
	// Close ends the connections.
	Close() error
}

// Digest identifies a file's content.
type Digest struct {
	Size int64
	SHA1 [sha1.Size]byte
}

// Object is one entry of a listing.
type Object struct {
	Key     string
	Size    int64
	ModTime time.Time
	// Archived objects are listed, but must be thawed before they can be read.
	Archived bool
	// Deleted objects lie behind a delete marker, or a newer version, in a versioned bucket.
	Deleted bool
	// Version is the bucket's ID for this version. It is set only with ShowDeleted.
	Version string
}

// Proof says how a copy's SHA-1 was checked.
type Proof string

// The ways in which a copy is checked.
const (
	ProofReadBack    Proof = "read-back"
	ProofRemoteHash  Proof = "remote-sha1"
	ProofS3Checksum  Proof = "s3-checksum"
	ProofS3Composite Proof = "s3-composite-checksum"
)

// Errors that callers act on. A missing object is fs.ErrNotExist.
var (
	ErrMismatch = errors.New("size or SHA-1 differs")
	ErrNoSpace  = errors.New("no space left")
	ErrArchived = errors.New("object is archived")
	// ErrNotLocked means that the object was stored whole, but without the lock that LockFor asks for.
	ErrNotLocked = errors.New("the object is not locked")
)
