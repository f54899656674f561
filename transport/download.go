package transport

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
)

// download is the state of one object's transfer, which outlives an attempt. A
// backend calls begin, and then writes the bytes from offset on.
type download struct {
	to io.Writer
	// accept, if set, can refuse an object by its size before it is fetched.
	accept func(size int64) error

	begun   bool
	size    int64
	version string
	offset  int64
}

// begin takes the object's size, and any text that changes when it is replaced.
func (d *download) begin(size int64, version string) error {
	if size < 0 {
		return permanent(errors.New("the server gave no valid size"))
	}
	if d.offset > 0 && (size != d.size || version != d.version) {
		return permanent(errors.New("the object was replaced in mid-download; try again"))
	}
	d.begun, d.size, d.version = true, size, version
	if d.accept != nil {
		return d.accept(size)
	}
	return nil
}

func (d *download) Write(p []byte) (int, error) {
	if int64(len(p)) > d.size-d.offset {
		return 0, permanent(fmt.Errorf("the server sent more than the %d bytes it announced", d.size))
	}
	n, err := d.to.Write(p)
	d.offset += int64(n)
	return n, err
}

// finish makes an error of a transfer that ended early without one.
func (d *download) finish(err error) error {
	if !d.begun || d.offset < d.size {
		return cmp.Or(err, fmt.Errorf("the download ended after %d of %d bytes", d.offset, d.size))
	}
	return err
}

// beginFile is begin for a file.
func (d *download) beginFile(name string, info fs.FileInfo) error {
	if !info.Mode().IsRegular() {
		return permanent(fmt.Errorf("%s is not a regular file", name))
	}
	return d.begin(info.Size(), info.ModTime().String())
}
