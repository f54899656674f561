package aof

import (
	"bytes"
	"io"

	"redoubt/internal/format/rdb"
)

// Join reads the parts as one loadable file, and gives its size. A command or
// transaction that was still being written is left out.
func (f *Files) Join() (io.Reader, int64, error) {
	selectZero := SelectCommand(0)
	var readers []io.Reader
	var total int64
	for i, p := range f.parts {
		size := p.stat.Size()
		if i == len(f.parts)-1 {
			var err error
			size, err = p.completeSize()
			if err != nil {
				return nil, 0, err
			}
		}
		// A server reads each file with a new client, which starts in database 0.
		if i > 0 && size > 0 {
			readers = append(readers, bytes.NewReader(selectZero))
			total += int64(len(selectZero))
		}
		readers = append(readers, io.NewSectionReader(p.file, 0, size))
		total += size
	}
	// An empty file would look like a truncated file.
	if total == 0 {
		return bytes.NewReader(selectZero), int64(len(selectZero)), nil
	}
	return io.MultiReader(readers...), total, nil
}

// completeSize is the file's size without an unfinished command or transaction at its end.
func (p openPart) completeSize() (int64, error) {
	c, err := p.walk(rdb.Options{}, nil)
	if err != nil {
		return 0, err
	}
	if c.endsInsideCommands() {
		return c.Safe.Bytes, nil
	}
	return p.stat.Size(), nil
}
