package disk

import (
	"errors"
	"io"
	"os"
)

// LinkOrCopy creates the file to with the first size bytes of the file from. It makes a hard
// link if that is the whole file and a link is possible.
func LinkOrCopy(from, to string, size int64) error {
	info, err := os.Stat(from)
	wholeFile := err == nil && info.Size() == size
	if wholeFile {
		if err := os.Link(from, to); err == nil {
			return nil
		}
	}
	return CopyStart(from, to, size)
}

// CopyStart copies the first size bytes of a file into a new file.
func CopyStart(from, to string, size int64) error {
	in, err := os.Open(from)
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.CopyN(out, in, size)
	return errors.Join(err, out.Close())
}
