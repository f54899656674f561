package transport

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
)

// download is the state of one object's transfer, which outlives an attempt. A
// backend calls begin, and then writes the bytes from offset on.
type download struct {
	to io.Writer
	// wantedVersion, if set, is the Version of an Object.
	wantedVersion string
	// checkSize, if set, can refuse an object by its size before the object is fetched.
	checkSize func(size int64) error

	begun   bool
	size    int64
	version string
	offset  int64
}

// begin records the object's size and version. The version is any text that changes
// when the object is replaced.
func (d *download) begin(size int64, version string) error {
	if size < 0 {
		return permanent(errors.New("the server gave no valid size"))
	}
	changed := size != d.size || version != d.version
	if d.offset > 0 && changed {
		return permanent(errors.New("the object was replaced in mid-download; try again"))
	}
	d.begun = true
	d.size = size
	d.version = version
	if d.checkSize != nil {
		return d.checkSize(size)
	}
	return nil
}

// beginFile is begin for a file, whose version is its modification time.
func (d *download) beginFile(name string, info fs.FileInfo) error {
	if !info.Mode().IsRegular() {
		return permanent(fmt.Errorf("%s is not a regular file", name))
	}
	return d.begin(info.Size(), info.ModTime().String())
}

func (d *download) Write(p []byte) (int, error) {
	if int64(len(p)) > d.size-d.offset {
		return 0, permanent(fmt.Errorf("the server sent more than the %d bytes it announced", d.size))
	}
	n, err := d.to.Write(p)
	d.offset += int64(n)
	return n, err
}

// complete reports whether every byte has been written.
func (d *download) complete() bool { return d.begun && d.offset >= d.size }

// checkComplete catches a transfer that ended early without an error.
func (d *download) checkComplete() error {
	if !d.complete() {
		return fmt.Errorf("the download ended after %d of %d bytes", d.offset, d.size)
	}
	return nil
}
