package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"time"
	"unicode"
)

// Limits on what a server can make us hold, far above real use.
const (
	maxListed   = 1_000_000
	maxDepth    = 32
	maxKeyBytes = 1024
)

var errTooMany = permanent(fmt.Errorf("more than %d entries; give the backups a directory of their own", maxListed))

// backend makes single attempts at what a Store does, with valid keys. The root
// directory is "". Its errors carry their outlook.
type backend interface {
	put(a *attempt, key string, src io.ReaderAt, want Digest) (Proof, error)
	get(a *attempt, key string, d *download) error
	list(a *attempt, dir string) ([]Object, error)
	remove(a *attempt, key string) error
	copy(a *attempt, from, to string, want Digest) (Proof, error)
	check(a *attempt, key string, want Digest) (Proof, error)
	sweep(a *attempt, dir string, cutoff time.Time) error
	close()
}

// store makes a Store of a backend: it checks what goes in and out, and retries.
type store struct {
	backend backend
	policy  *policy
}

func (s *store) Put(ctx context.Context, key string, src io.ReaderAt, want Digest) (Proof, error) {
	return run(ctx, s, "put", []string{key}, func(a *attempt) (Proof, error) {
		if want.Size < 0 {
			return "", permanent(errors.New("the size is negative"))
		}
		proof, err := s.backend.put(a, key, source{a, src}, want)
		if !errors.Is(err, ErrMismatch) {
			return proof, err
		}
		// Sending it again can only help if the fault is not at this end.
		got, readErr := Sum(io.NewSectionReader(source{a, src}, 0, want.Size))
		if readErr != nil {
			return "", readErr
		}
		if err := want.compare(got); err != nil {
			return "", fmt.Errorf("the source is damaged: %w", err)
		}
		return "", again(err)
	})
}

func (s *store) Get(ctx context.Context, key string, w io.Writer) error {
	d := &download{}
	return s.do(ctx, "get", []string{key}, func(a *attempt) error {
		if d.begun && d.offset == d.size {
			return nil // only the farewell was lost
		}
		before := d.offset
		d.to = sink{a, w}
		err := d.finish(s.backend.get(a, key, d))
		if err != nil && d.offset > before {
			return advanced{err}
		}
		return err
	})
}

func (s *store) List(ctx context.Context, dir string) ([]Object, error) {
	dir, keys := directoryKey(dir)
	objects, err := run(ctx, s, "list", keys, func(a *attempt) ([]Object, error) { return s.backend.list(a, dir) })
	objects = slices.DeleteFunc(objects, func(o Object) bool { return !below(dir, o.Key) || isTemporary(o.Key) || o.Size < 0 })
	slices.SortStableFunc(objects, func(a, b Object) int { return strings.Compare(a.Key, b.Key) })
	return slices.CompactFunc(objects, func(a, b Object) bool { return a.Key == b.Key }), err
}

func (s *store) Delete(ctx context.Context, key string) error {
	return s.do(ctx, "delete", []string{key}, func(a *attempt) error { return ignoreMissing(s.backend.remove(a, key)) })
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
	return run(ctx, s, "check", []string{key}, func(a *attempt) (Proof, error) { return s.backend.check(a, key, want) })
}

func (s *store) Sweep(ctx context.Context, dir string, cutoff time.Time) error {
	dir, keys := directoryKey(dir)
	return s.do(ctx, "sweep", keys, func(a *attempt) error { return s.backend.sweep(a, dir, cutoff) })
}

func (s *store) Close() error {
	s.backend.close()
	return nil
}

// run checks the keys, retries call, and names both in its error.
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
		return none, described{what + ": " + printable(err.Error()), err}
	}
	return result, nil
}

func (s *store) do(ctx context.Context, verb string, keys []string, call func(*attempt) error) error {
	_, err := run(ctx, s, verb, keys, func(a *attempt) (struct{}, error) { return struct{}{}, call(a) })
	return err
}

// directoryKey gives a directory in the backends' form, and the keys to check.
func directoryKey(dir string) (string, []string) {
	if dir == "" || dir == "." {
		return "", nil
	}
	dir = strings.TrimSuffix(dir, "/")
	return dir, []string{dir}
}

func validKey(key string) bool {
	return key != "." && len(key) <= maxKeyBytes && fs.ValidPath(key) && !strings.ContainsFunc(key, unicode.IsControl)
}

// below reports whether a key that a server listed really lies in dir.
func below(dir, key string) bool {
	return validKey(key) && (dir == "" || strings.HasPrefix(key, dir+"/"))
}

func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
