package transport

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// files is a file system, here or behind SSH. Names are full paths.
type files interface {
	// write and link make a new file, and any directories that it needs.
	write(a *attempt, name string, src *io.SectionReader) error
	link(a *attempt, from, to string) error
	read(a *attempt, name string, d *download) error
	// hash has the far end digest a file of about the given size. It returns
	// errors.ErrUnsupported where the file has to be read instead.
	hash(a *attempt, name string, size int64) (Digest, error)
	rename(a *attempt, from, to string) error
	remove(a *attempt, name string) error
	// walk returns the files below dir, with keys relative to it.
	walk(a *attempt, dir string) ([]Object, error)
}

// mount lends out a file system for the length of a call.
type mount interface {
	with(a *attempt, call func(files) error) error
	close()
}

// tree is the backend of every place that has files and directories. A new file
// gets a temporary name until it has been checked.
type tree struct {
	mount
	root string
	bulk func(key string) bool
	// orphans are the temporary files that a broken connection left behind.
	orphans sync.Map
	// proven is the local file that was committed last.
	proven atomic.Pointer[provenFile]
}

type provenFile struct {
	fs.FileInfo
	Digest
}

// justProven reports whether a local file is one more name of the one that this
// Store has just read back, as a backup's daily copy is.
func (t *tree) justProven(f files, name string, want Digest) bool {
	last := t.proven.Load()
	if _, local := f.(disk); !local || last == nil || last.Digest != want {
		return false
	}
	info, err := os.Stat(name)
	return err == nil && os.SameFile(info, last.FileInfo) && info.Size() == want.Size && info.ModTime().Equal(last.ModTime())
}

// prove checks a new file in the cheapest way that looks at its bytes.
func (t *tree) prove(a *attempt, f files, key, name string, want Digest) (Proof, error) {
	_, local := f.(disk)
	_, isSFTP := f.(sftpFiles)
	switch {
	case t.justProven(f, name, want):
		return ProofReadBack, nil
	case isSFTP && want.Size <= smallFile && !t.bulk(key):
		// It comes back sooner than a shell can start.
		return readBack(want, func(d *download) error { return f.read(a, name, d) })
	}
	proof, err := verify(a, f, name, want)
	if local && err == nil && want.Size > smallFile {
		if info, err := os.Stat(name); err == nil {
			t.proven.Store(&provenFile{info, want})
		}
	}
	return proof, err
}

const smallFile = 1 << 20

var temporaryPattern = regexp.MustCompile(`^\.redoubt-[A-Z2-7]{16}\.tmp$`)

func temporaryBeside(name string) string {
	return join(path.Dir(name), ".redoubt-"+rand.Text()[:16]+".tmp")
}

func isTemporary(key string) bool { return temporaryPattern.MatchString(path.Base(key)) }

// join keeps a relative path from looking like an option to a remote command.
func join(dir, name string) string {
	joined := path.Join(dir, name)
	if path.IsAbs(joined) {
		return joined
	}
	return "./" + joined
}

func (t *tree) put(a *attempt, key string, src io.ReaderAt, want Digest) (Proof, error) {
	return t.commit(a, key, want, func(f files, temporary string) error {
		return f.write(a, temporary, io.NewSectionReader(src, 0, want.Size))
	})
}

func (t *tree) copy(a *attempt, from, to string, want Digest) (Proof, error) {
	var link string
	proof, err := t.commit(a, to, want, func(f files, temporary string) error {
		link = temporary
		return f.link(a, join(t.root, from), link)
	})
	if err != nil {
		return "", err
	}
	// Renaming a link onto another link to the same file leaves both in place.
	return proof, t.with(a, func(f files) error { return ignoreMissing(f.remove(a, link)) })
}

// commit has create make a temporary file, checks it and renames it to key.
func (t *tree) commit(a *attempt, key string, want Digest, create func(files, string) error) (proof Proof, err error) {
	name := join(t.root, key)
	temporary := temporaryBeside(name)
	err = t.with(a, func(f files) (err error) {
		for orphan := range t.orphans.Range {
			t.discard(a, f, orphan.(string))
		}
		defer func() {
			if err != nil {
				t.discard(a, f, temporary)
			}
		}()
		if err := create(f, temporary); err != nil {
			return err
		}
		if proof, err = t.prove(a, f, key, temporary, want); err == nil {
			err = f.rename(a, temporary, name)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return again(fmt.Errorf("the temporary file vanished: %w", opaque(err)))
		}
		return err
	})
	return proof, err
}

// discard removes a temporary file, or notes it for the next connection.
func (t *tree) discard(a *attempt, f files, name string) {
	defer a.hold()()
	fresh, cancel := a.cleanup()
	defer cancel()
	if err := f.remove(fresh, name); err != nil && outlookOf(err) == passing {
		t.orphans.Store(name, nil)
	} else {
		t.orphans.Delete(name)
	}
}

func verify(a *attempt, f files, name string, want Digest) (Proof, error) {
	got, err := f.hash(a, name, want.Size)
	switch {
	case errors.Is(err, errors.ErrUnsupported):
	case err != nil:
		return "", err
	case got.Size != want.Size:
		return "", want.compareSize(got.Size)
	case got == want:
		return ProofRemoteHash, nil
	}
	// Another hash is not yet a mismatch: behind a chroot, the shell sees other files.
	return readBack(want, func(d *download) error { return f.read(a, name, d) })
}

func (t *tree) check(a *attempt, key string, want Digest) (proof Proof, err error) {
	err = t.with(a, func(f files) error {
		proof, err = verify(a, f, join(t.root, key), want)
		return err
	})
	return proof, err
}

func (t *tree) get(a *attempt, key string, d *download) error {
	return t.with(a, func(f files) error { return f.read(a, join(t.root, key), d) })
}

func (t *tree) remove(a *attempt, key string) error {
	return t.with(a, func(f files) error { return f.remove(a, join(t.root, key)) })
}

func (t *tree) list(a *attempt, dir string) (objects []Object, err error) {
	err = t.with(a, func(f files) error {
		objects, err = f.walk(a, join(t.root, dir))
		return err
	})
	for i := range objects {
		// Not path.Join, which would tidy a hostile name into a valid one.
		objects[i].Key = strings.TrimPrefix(dir+"/", "/") + objects[i].Key
	}
	return objects, err
}

func (t *tree) sweep(a *attempt, dir string, cutoff time.Time) error {
	objects, err := t.list(a, dir)
	for _, o := range objects {
		if below(dir, o.Key) && isTemporary(o.Key) && o.ModTime.Before(cutoff) {
			err = errors.Join(err, ignoreMissing(t.remove(a, o.Key)))
			a.beat()
		}
	}
	return err
}
