package transport

import (
	"bytes"
	"crypto/sha1"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

func TestMain(m *testing.M) {
	rig.IsolateAWS()
	_ = os.Unsetenv("SSH_AUTH_SOCK")
	_ = os.Setenv("HOME", "/nonexistent")
	m.Run()
}

// blob is a file's content. The same size gives the same bytes.
type blob []byte

func newBlob(size int) blob {
	b := make(blob, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size), byte(size >> 8)}).Read(b)
	return b
}

func (b blob) digest() Digest        { return Digest{Size: int64(len(b)), SHA1: sha1.Sum(b)} }
func (b blob) reader() *bytes.Reader { return bytes.NewReader(b) }

type readerFunc func([]byte, int64) (int, error)

func (f readerFunc) ReadAt(p []byte, offset int64) (int, error) { return f(p, offset) }

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func open(t *testing.T, o Options) Store {
	t.Helper()
	s, err := Open(o)
	rig.Must(t, err)
	t.Cleanup(func() { rig.Must(t, s.Close()) })
	return s
}

func put(t *testing.T, s Store, key string, b blob) Proof {
	t.Helper()
	proof, err := s.Put(t.Context(), key, b.reader(), b.digest())
	rig.Must(t, err)
	return proof
}

// tryPut is put for uploads that may fail.
func tryPut(t *testing.T, s Store, key string, b blob) error {
	_, err := s.Put(t.Context(), key, b.reader(), b.digest())
	return err
}

func tryList(t *testing.T, s Store, dir string) error {
	_, err := s.List(t.Context(), dir)
	return err
}

func wantContent(t *testing.T, s Store, key string, want blob) {
	t.Helper()
	var got bytes.Buffer
	rig.Must(t, s.Get(t.Context(), key, &got))
	if !bytes.Equal(got.Bytes(), want) {
		t.Fatalf("%s holds %d bytes that are not the %d expected", key, got.Len(), len(want))
	}
}

func wantKeys(t *testing.T, s Store, dir string, want ...string) []Object {
	t.Helper()
	objects, err := s.List(t.Context(), dir)
	rig.Must(t, err)
	var got []string
	for _, o := range objects {
		got = append(got, o.Key)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("List(%q) = %q, want %q", dir, got, want)
	}
	return objects
}

func wantEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s = %v, want %v", what, got, want)
	}
}

func wantKind(t *testing.T, err, kind error) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got error %v, want %v", err, kind)
	}
}

// wantFailure expects an error that has these words and cannot be taken for a missing object.
func wantFailure(t *testing.T, err error, words ...string) {
	t.Helper()
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("got error %v, want a failure with %q", err, words)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Fatalf("error %q lacks %q", err, word)
		}
	}
}

// temporaries are the unfinished files below a directory on this machine.
func temporaries(t *testing.T, dir string) (names []string) {
	t.Helper()
	err := filepath.WalkDir(dir, func(name string, _ fs.DirEntry, err error) error {
		if isTemporary(name) {
			names = append(names, name)
		}
		return ignoreMissing(err)
	})
	rig.Must(t, err)
	return names
}

func sshOptions(server *rig.SSH) Options {
	return Options{URL: server.URL(), SSH: SSHOptions{KeyFile: server.KeyFile, KnownHosts: server.KnownHosts}}
}

func proxiedSSH(t *testing.T, server *rig.SSH) (Options, *rig.Proxy) {
	proxy := rig.StartProxy(t, server.Addr)
	login := SSHOptions{KeyFile: server.KeyFile, Fingerprint: server.Fingerprint}
	return Options{URL: server.URLVia(proxy.Addr), SSH: login}, proxy
}
