package repo

import (
	"io"
	"os"
)

// output takes the plain bytes of one try to unpack. It remembers its own failure, such
// as a full disk, so that the failure is not blamed on the copy.
type output struct {
	// file is nil when the bytes are only verified.
	file  *os.File
	start int64
	err   error
}

func appendTo(file *os.File) (*output, error) {
	if file == nil {
		return &output{}, nil
	}
	end, err := file.Seek(0, io.SeekEnd)
	return &output{file: file, start: end}, err
}

func (o *output) Write(p []byte) (n int, err error) {
	if o.file == nil {
		return len(p), nil
	}
	n, o.err = o.file.Write(p)
	return n, o.err
}

// rewind discards what an earlier try wrote.
func (o *output) rewind() error {
	if o.file == nil {
		return nil
	}
	if _, err := o.file.Seek(o.start, io.SeekStart); err != nil {
		return err
	}
	return o.file.Truncate(o.start)
}
