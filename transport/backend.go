package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"time"
)

// backend makes single attempts at what a Store does. It is given only valid keys,
// and the root directory is "". Its errors carry their retry class.
type backend interface {
	put(a *attempt, key string, src io.ReaderAt, want Digest) (Proof, error)
	get(a *attempt, key string, d *download) error
	// list may leave out the keys up to after.
	list(a *attempt, dir, after string, visit visitor) error
	remove(a *attempt, key string) error
	copy(a *attempt, from, to string, want Digest) (Proof, error)
	check(a *attempt, key string, want Digest) (Proof, error)
	sweep(a *attempt, dir string, cutoff time.Time) error
	close()
}

// visitor takes one entry of a listing. An error ends the listing.
type visitor func(Object) error

// store makes a Store of a backend. It checks keys and listings, and retries calls.
// Walk, GetVersion and Warnings are not in Store, because a released interface cannot grow.
type store struct {
	backend backend
	policy  *policy
}

func (s *store) Put(ctx context.Context, key string, src io.ReaderAt, want Digest) (Proof, error) {
	return run(ctx, s, "put", []string{key}, func(a *attempt) (Proof, error) {
		if want.Size < 0 {
			return "", permanent(errors.New("the size is negative"))
		}
		source := callerReader{a, src}
		proof, err := s.backend.put(a, key, source, want)
		if !errors.Is(err, ErrMismatch) {
			return proof, err
		}
		// Sending the object again can only help if the source is intact.
		if sourceErr := checkSource(source, want); sourceErr != nil {
			return "", sourceErr
		}
		return "", retryNow(err)
	})
}

// checkSource hashes the source of an upload, and compares the result with want.
func checkSource(source io.ReaderAt, want Digest) error {
	got, err := Sum(io.NewSectionReader(source, 0, want.Size))
	if err != nil {
		return err
	}
	if err := want.compare(got); err != nil {
		return fmt.Errorf("the source is damaged: %w", err)
	}
	return nil
}

func (s *store) Get(ctx context.Context, key string, w io.Writer) error {
	return s.GetVersion(ctx, key, "", w)
}

// GetVersion is Get for the Version of an Object.
func (s *store) GetVersion(ctx context.Context, key, version string, w io.Writer) error {
	d := &download{wantedVersion: version}
	return s.do(ctx, "get", []string{key}, func(a *attempt) error {
		if d.complete() {
			return nil // The last attempt failed only after it had delivered every byte.
		}
		startOffset := d.offset
		d.to = callerWriter{a, w}
		err := s.backend.get(a, key, d)
		if err == nil {
			err = d.checkComplete()
		}
		if err != nil && d.offset > startOffset {
			return resumableError{err}
		}
		return err
	})
}

func (s *store) Delete(ctx context.Context, key string) error {
	return s.do(ctx, "delete", []string{key}, func(a *attempt) error {
		err := s.backend.remove(a, key)
		return ignoreMissing(err)
	})
}

func (s *store) Copy(ctx context.Context, from, to string, want Digest) (Proof, error) {
	return run(ctx, s, "copy", []string{from, to}, func(a *attempt) (Proof, error) {
		if from == to {
			return s.backend.check(a, to, want)
		}
		return s.backend.copy(a, from, to, want)
	})
}

func (s *store) Check(ctx context.Context, key string, want Digest) (Proof, error) {
	return run(ctx, s, "check", []string{key}, func(a *attempt) (Proof, error) {
		return s.backend.check(a, key, want)
	})
}

func (s *store) Sweep(ctx context.Context, dir string, cutoff time.Time) error {
	dir, keys := normalizeDirectory(dir)
	return s.do(ctx, "sweep", keys, func(a *attempt) error {
		return s.backend.sweep(a, dir, cutoff)
	})
}

// Warnings says what the calls so far could not make sure of.
func (s *store) Warnings() []string {
	if b, ok := s.backend.(*bucket); ok && b.lockUnreadable.Load() {
		return []string{lockUnreadableWarning}
	}
	return nil
}

func (s *store) Close() error {
	s.backend.close()
	return nil
}

// run checks the keys and then retries call. Its error names the verb and the keys.
func run[T any](ctx context.Context, s *store, verb string, keys []string, call func(*attempt) (T, error)) (T, error) {
	var none T
	for _, key := range keys {
		if !validKey(key) || isTemporary(key) {
			return none, fmt.Errorf("%s %q: %w: a key is a plain relative path", verb, key, fs.ErrInvalid)
		}
	}
	what := strings.TrimSpace(verb + " " + strings.Join(keys, " to "))
	result, err := retry(ctx, s.policy, what, call)
	if err != nil {
		return none, describedError{what + ": " + printable(err.Error()), err}
	}
	return result, nil
}

// do is run for a call that has no result.
func (s *store) do(ctx context.Context, verb string, keys []string, call func(*attempt) error) error {
	_, err := run(ctx, s, verb, keys, func(a *attempt) (struct{}, error) {
		return struct{}{}, call(a)
	})
	return err
}
