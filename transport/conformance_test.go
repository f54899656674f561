package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"redoubt/internal/rig"
)

// place is a Store under test, and what is expected of it.
type place struct {
	Store
	// dir is where its files lie on this machine. It is empty if the server has a format of its own.
	dir string
	// overwrite changes an object without the Store's knowledge. It is needed only if dir is empty.
	overwrite func(t *testing.T, key string, content []byte)
	// changesBackslashes is set for a server that turns them into slashes. No backup's key has one.
	changesBackslashes bool
	// large is a size that takes the backend's path for big files.
	large int
	// These are the proofs of a small Put, a large Put and a Check.
	putProof, largeProof, checkProof Proof
	// unfinished counts the uploads that were neither completed nor removed.
	unfinished func(*testing.T) int
}

func (p place) damage(t *testing.T, key string, content []byte) {
	if p.dir == "" {
		p.overwrite(t, key, content)
		return
	}
	rig.WriteFile(t, filepath.Join(p.dir, key), content)
}

// awkwardName is a directory name that a badly quoted command line would run.
const awkwardName = `it's a "$(touch x)" \ *`

// filePlace opens a place in a directory with an awkward name below dir.
func filePlace(t *testing.T, o Options, dir string, proof Proof) place {
	o.URL += "/" + strings.NewReplacer(" ", "%20", `"`, "%22", `\`, "%5C").Replace(awkwardName)
	return place{
		Store:      open(t, o),
		dir:        filepath.Join(dir, awkwardName),
		large:      3<<20 + 17,
		putProof:   proof,
		largeProof: proof,
		checkProof: proof,
		unfinished: func(t *testing.T) int { return len(temporaries(t, dir)) },
	}
}

func TestConformance(t *testing.T) {
	t.Run("directory", func(t *testing.T) {
		t.Parallel()
		dir := t.TempDir()
		conform(t, filePlace(t, Options{URL: "file://" + dir}, dir, ProofReadBack))
	})
	for _, c := range []struct {
		name, scheme string
		mode         rig.SSHMode
		proof        Proof
	}{
		{"shell", "sftp", rig.SSHShell, ProofRemoteHash},
		{"sftp-only", "sftp", rig.SSHSFTPOnly, ProofReadBack},
		{"no-sftp", "scp", rig.SSHNoSFTP, ProofRemoteHash},
		{"dropbear-sftp", "sftp", rig.SSHDropbear, ProofRemoteHash},
		{"dropbear-scp", "scp", rig.SSHDropbear, ProofRemoteHash},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			server := rig.StartSSH(t, c.mode)
			o := withScheme(sshOptions(server), c.scheme)
			conform(t, filePlace(t, o, server.Dir, c.proof))
		})
	}
}

func withScheme(o Options, scheme string) Options {
	_, rest, _ := strings.Cut(o.URL, ":")
	o.URL = scheme + ":" + rest
	return o
}

// conform checks that a place keeps the contract of Store.
func conform(t *testing.T, p place) {
	for _, c := range []struct {
		name string
		test func(*testing.T, place)
	}{
		{"missing", conformMissing},
		{"sizes", conformSizes},
		{"listing", conformListing},
		{"copy", conformCopy},
		{"damage", conformDamage},
		{"failed uploads", conformFailedUploads},
		{"failed downloads", conformFailedDownloads},
		{"bad keys", conformBadKeys},
		{"concurrent", conformConcurrent},
	} {
		t.Run(c.name, func(t *testing.T) {
			c.test(t, p)
			wantEqual(t, "unfinished uploads", p.unfinished(t), 0)
		})
	}
}

func conformMissing(t *testing.T, p place) {
	ctx := t.Context()
	wantKeys(t, p, "")
	wantKeys(t, p, "no/such")
	wantKind(t, p.Get(ctx, "no/file", io.Discard), fs.ErrNotExist)
	_, err := p.Check(ctx, "no/file", Digest{})
	wantKind(t, err, fs.ErrNotExist)
	_, err = p.Copy(ctx, "no/file", "no/copy", Digest{})
	wantKind(t, err, fs.ErrNotExist)
	rig.Must(t, p.Delete(ctx, "no/file"))
	rig.Must(t, p.Sweep(ctx, "no", time.Now()))
	_, err = os.Stat(p.dir)
	wantKind(t, err, fs.ErrNotExist)
}

func conformSizes(t *testing.T, p place) {
	for _, size := range []int{0, 1, packetBytes, p.large, packetBytes + 1} {
		b := newBlob(size)
		want := p.putProof
		if size == p.large {
			want = p.largeProof
		}
		wantEqual(t, "proof of Put", put(t, p, "sizes/file", b), want)
		wantContent(t, p, "sizes/file", b)
		proof, err := p.Check(t.Context(), "sizes/file", b.digest())
		rig.Must(t, err)
		wantEqual(t, "proof of Check", proof, p.checkProof)
	}
}

func conformListing(t *testing.T, p place) {
	keys := []string{"list/-rf", "list/a b+c%41&é", "list/a/deep/er", "list/" + awkwardName}
	if p.changesBackslashes {
		keys[3] = strings.ReplaceAll(keys[3], `\`, "")
	}
	for i, key := range append(keys, "list-other/file") {
		put(t, p, key, newBlob(i))
	}
	for i, o := range wantKeys(t, p, "list", keys...) {
		wantEqual(t, "size", o.Size, int64(i))
		wantEqual(t, "a recent time", time.Since(o.ModTime).Abs() < time.Hour, true)
		wantContent(t, p, o.Key, newBlob(i))
	}
	wantKeys(t, p, "list/a/", keys[2])
	rig.Must(t, p.Sweep(t.Context(), "list", time.Now().Add(time.Hour)))
	rig.Must(t, p.Delete(t.Context(), keys[0]))
	wantKeys(t, p, "list", keys[1:]...)
}

func conformCopy(t *testing.T, p place) {
	const from, to = "copy/hourly/a b+c", "copy/daily/file"
	b, other := newBlob(5000), newBlob(5001)
	put(t, p, from, b)
	for range 2 {
		_, err := p.Copy(t.Context(), from, to, b.digest())
		rig.Must(t, err)
	}
	put(t, p, from, other)
	_, err := p.Copy(t.Context(), from, to, b.digest())
	wantKind(t, err, ErrMismatch)
	rig.Must(t, p.Delete(t.Context(), from))
	wantKeys(t, p, "copy", to)
	wantContent(t, p, to, b)
}

func conformDamage(t *testing.T, p place) {
	b, damaged := newBlob(5000), newBlob(5000)
	damaged[77] ^= 1
	put(t, p, "damage/file", b)
	put(t, p, "damage/good", b)
	for _, content := range []blob{damaged, b[:4999]} {
		p.damage(t, "damage/file", content)
		_, err := p.Check(t.Context(), "damage/file", b.digest())
		wantKind(t, err, ErrMismatch)
		for _, to := range []string{"damage/new", "damage/good"} {
			_, err = p.Copy(t.Context(), "damage/file", to, b.digest())
			wantKind(t, err, ErrMismatch)
		}
		wantKeys(t, p, "damage", "damage/file", "damage/good")
		wantContent(t, p, "damage/good", b)
	}
}

// faultAtTheEnd returns a reader of b that calls fault before it reads the last byte.
func faultAtTheEnd(b blob, fault func() error) io.ReaderAt {
	return readerFunc(func(p []byte, offset int64) (int, error) {
		if int(offset)+len(p) == len(b) {
			if err := fault(); err != nil {
				return 0, err
			}
		}
		return b.reader().ReadAt(p, offset)
	})
}

func conformFailedUploads(t *testing.T, p place) {
	const key = "failed/file"
	old := newBlob(100)
	broken := errors.New("broken reader")
	put(t, p, key, old)
	for _, b := range []blob{newBlob(100_000), newBlob(p.large)} {
		want := b.digest()
		_, err := p.Put(t.Context(), key, faultAtTheEnd(b, func() error { return broken }), want)
		wantKind(t, err, broken)

		ctx, cancel := context.WithCancel(t.Context())
		cancelling := faultAtTheEnd(b, func() error {
			cancel()
			return nil
		})
		_, err = p.Put(ctx, key, cancelling, want)
		wantKind(t, err, context.Canceled)

		_, err = p.Put(t.Context(), key, b[:len(b)-1].reader(), want)
		wantKind(t, err, ErrMismatch)

		b[0] ^= 1
		_, err = p.Put(t.Context(), key, b.reader(), want)
		wantKind(t, err, ErrMismatch)
		wantFailure(t, err, "source is damaged")

		wantKeys(t, p, "failed", key)
		wantContent(t, p, key, old)
	}
	// The next upload removes the temporary files that a closed connection has left.
	put(t, p, key, old)
}

func conformFailedDownloads(t *testing.T, p place) {
	b := newBlob(p.large)
	broken := errors.New("broken writer")
	put(t, p, "download/file", b)
	writes := 0
	failing := writerFunc(func([]byte) (int, error) {
		writes++
		return 0, broken
	})
	wantKind(t, p.Get(t.Context(), "download/file", failing), broken)
	wantEqual(t, "writes", writes, 1)

	ctx, cancel := context.WithCancel(t.Context())
	cancelling := writerFunc(func(p []byte) (int, error) {
		cancel()
		return len(p), nil
	})
	wantKind(t, p.Get(ctx, "download/file", cancelling), context.Canceled)
	_, err := p.List(ctx, "download")
	wantKind(t, err, context.Canceled)
	wantContent(t, p, "download/file", b)
}

func conformBadKeys(t *testing.T, p place) {
	temporary := temporaryBeside("/x")[1:]
	for _, key := range []string{"", ".", "../out", "/root", "a//b", "a/../b", "a\nb", "a\x00", "\xff", temporary} {
		wantKind(t, tryPut(t, p, key, nil), fs.ErrInvalid)
		wantKind(t, p.Get(t.Context(), key, io.Discard), fs.ErrInvalid)
		wantKind(t, p.Delete(t.Context(), key), fs.ErrInvalid)
	}
	wantKind(t, tryList(t, p, ".."), fs.ErrInvalid)
}

func conformConcurrent(t *testing.T, p place) {
	var group errgroup.Group
	var keys []string
	for i := range 14 {
		key := fmt.Sprintf("many/new/%02d", i)
		keys = append(keys, key)
		group.Go(func() error {
			if err := tryPut(t, p, key, newBlob(40_000+i)); err != nil {
				return err
			}
			return tryList(t, p, "many")
		})
	}
	rig.Must(t, group.Wait())
	wantKeys(t, p, "many", keys...)
	wantContent(t, p, keys[13], newBlob(40_013))
}
