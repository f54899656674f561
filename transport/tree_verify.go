package transport

import (
	"errors"
	"io/fs"
	"os"
)

// smallFileBytes is the size up to which reading a file back costs little.
const smallFileBytes = 1 << 20

// verifiedFile is a local file as it was when its bytes matched its digest.
type verifiedFile struct {
	info   fs.FileInfo
	digest Digest
}

// verifyNewFile checks the file that will become key, in the cheapest way that looks at its bytes.
func (t *tree) verifyNewFile(a *attempt, fsys fileSystem, key, name string, want Digest) (Proof, error) {
	switch fsys.(type) {
	case localFS:
		return t.verifyNewLocalFile(a, fsys, name, want)
	case sftpFS:
		if want.Size <= smallFileBytes && !t.bulk(key) {
			// Reading a small file back takes less time than starting a shell.
			return readFileBack(a, fsys, name, want)
		}
	}
	return verifyFile(a, fsys, name, want)
}

func (t *tree) verifyNewLocalFile(a *attempt, fsys fileSystem, name string, want Digest) (Proof, error) {
	if t.isLinkToLastVerified(name, want) {
		return ProofReadBack, nil
	}
	proof, err := verifyFile(a, fsys, name, want)
	if err != nil {
		return "", err
	}
	if want.Size > smallFileBytes {
		if info, err := os.Stat(name); err == nil {
			t.lastVerified.Store(&verifiedFile{info, want})
		}
	}
	return proof, nil
}

// isLinkToLastVerified reports whether a local file is a hard link to the file that
// this Store has just read back. The daily copy of a new backup is such a link.
func (t *tree) isLinkToLastVerified(name string, want Digest) bool {
	last := t.lastVerified.Load()
	if last == nil || last.digest != want {
		return false
	}
	info, err := os.Stat(name)
	if err != nil {
		return false
	}
	unchanged := info.Size() == want.Size && info.ModTime().Equal(last.info.ModTime())
	return os.SameFile(info, last.info) && unchanged
}

// verifyFile has the host hash a file if it can, and otherwise reads the file back.
func verifyFile(a *attempt, fsys fileSystem, name string, want Digest) (Proof, error) {
	got, err := fsys.hash(a, name, want.Size)
	if errors.Is(err, errors.ErrUnsupported) {
		return readFileBack(a, fsys, name, want)
	}
	if err != nil {
		return "", err
	}
	if err := want.compareSize(got.Size); err != nil {
		return "", err
	}
	if got != want {
		// A different hash does not prove damage: if SFTP is in a chroot, the shell sees other files.
		return readFileBack(a, fsys, name, want)
	}
	return ProofRemoteHash, nil
}

func readFileBack(a *attempt, fsys fileSystem, name string, want Digest) (Proof, error) {
	return readBack(want, func(d *download) error { return fsys.read(a, name, d) })
}
