package transport

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"
	"sync/atomic"
	"time"
)

// fileSystem is a file system on this machine or behind SSH. Names are full paths.
type fileSystem interface {
	// write and link make a new file, and any directories that the file needs.
	write(a *attempt, name string, src *io.SectionReader) error
	link(a *attempt, from, to string) error
	read(a *attempt, name string, d *download) error
	// hash has the host compute the digest of a file of about the given size. It
	// returns errors.ErrUnsupported where the file has to be read instead.
	hash(a *attempt, name string, size int64) (Digest, error)
	rename(a *attempt, from, to string) error
	remove(a *attempt, name string) error
	// walk visits the files below dir, with keys relative to dir.
	walk(a *attempt, dir string, visit visitor) error
}

// mount provides a file system for the length of a call.
type mount interface {
	withFileSystem(a *attempt, call func(fileSystem) error) error
	close()
}

// tree is the backend of every place that has files and directories. A new file
// has a temporary name until it has been verified.
type tree struct {
	mount
	root string
	bulk func(key string) bool
	// orphans has the names of the temporary files that a broken connection left behind.
	orphans sync.Map
	// lastVerified is the large local file that was verified last.
	lastVerified atomic.Pointer[verifiedFile]
}

// createFunc makes a new file under a temporary name.
type createFunc func(fsys fileSystem, temporary string) error

func (t *tree) pathOf(key string) string { return joinPath(t.root, key) }

func (t *tree) put(a *attempt, key string, src io.ReaderAt, want Digest) (Proof, error) {
	return t.commit(a, key, want, func(fsys fileSystem, temporary string) error {
		return fsys.write(a, temporary, io.NewSectionReader(src, 0, want.Size))
	})
}

func (t *tree) copy(a *attempt, from, to string, want Digest) (Proof, error) {
	var link string
	proof, err := t.commit(a, to, want, func(fsys fileSystem, temporary string) error {
		link = temporary
		return fsys.link(a, t.pathOf(from), link)
	})
	if err != nil {
		return "", err
	}
	// Renaming a link onto another link to the same file leaves both in place.
	err = t.withFileSystem(a, func(fsys fileSystem) error {
		err := fsys.remove(a, link)
		return ignoreMissing(err)
	})
	return proof, err
}

// commit has create make a temporary file, verifies the file and renames it to key.
func (t *tree) commit(a *attempt, key string, want Digest, create createFunc) (Proof, error) {
	temporary := temporaryBeside(t.pathOf(key))
	var proof Proof
	err := t.withFileSystem(a, func(fsys fileSystem) error {
		for orphan := range t.orphans.Range {
			t.discard(a, fsys, orphan.(string))
		}
		err := create(fsys, temporary)
		if err == nil {
			proof, err = t.verifyAndRename(a, fsys, temporary, key, want)
		}
		if err != nil {
			t.discard(a, fsys, temporary)
		}
		return err
	})
	return proof, err
}

func (t *tree) verifyAndRename(a *attempt, fsys fileSystem, temporary, key string, want Digest) (Proof, error) {
	proof, err := t.verifyNewFile(a, fsys, key, temporary, want)
	if err == nil {
		err = fsys.rename(a, temporary, t.pathOf(key))
	}
	if errors.Is(err, fs.ErrNotExist) {
		return "", retryNow(fmt.Errorf("the temporary file vanished: %w", opaque(err)))
	}
	return proof, err
}

// discard removes a temporary file. If the connection is broken, a later commit tries again.
func (t *tree) discard(a *attempt, fsys fileSystem, name string) {
	cleanup, done := a.startCleanup()
	defer done()
	if err := fsys.remove(cleanup, name); isTransient(err) {
		t.orphans.Store(name, nil)
		return
	}
	t.orphans.Delete(name)
}

func (t *tree) check(a *attempt, key string, want Digest) (proof Proof, err error) {
	err = t.withFileSystem(a, func(fsys fileSystem) error {
		proof, err = verifyFile(a, fsys, t.pathOf(key), want)
		return err
	})
	return proof, err
}

func (t *tree) get(a *attempt, key string, d *download) error {
	return t.withFileSystem(a, func(fsys fileSystem) error {
		return fsys.read(a, t.pathOf(key), d)
	})
}

func (t *tree) remove(a *attempt, key string) error {
	return t.withFileSystem(a, func(fsys fileSystem) error {
		return fsys.remove(a, t.pathOf(key))
	})
}

func (t *tree) list(a *attempt, dir, _ string, visit visitor) error {
	prefix := directoryPrefix(dir)
	return t.withFileSystem(a, func(fsys fileSystem) error {
		return fsys.walk(a, t.pathOf(dir), func(o Object) error {
			// path.Join would clean a hostile name, and so make it a valid key.
			o.Key = prefix + o.Key
			return visit(o)
		})
	})
}

// sweep goes on after an error, and removes as many old temporary files as it can.
func (t *tree) sweep(a *attempt, dir string, cutoff time.Time) error {
	var old []string
	err := t.list(a, dir, "", func(o Object) error {
		unfinished := isBelow(dir, o.Key) && isTemporary(o.Key)
		if unfinished && o.ModTime.Before(cutoff) && len(old) < maxListed {
			old = append(old, o.Key)
		}
		return nil
	})
	for _, key := range old {
		removeErr := ignoreMissing(t.remove(a, key))
		err = errors.Join(err, removeErr)
		a.noteProgress()
	}
	return err
}
