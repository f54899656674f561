package aof

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"redoubt/internal/format/rdb"
)

// Files is an AOF, single or multi-part, held open at one moment's sizes.
type Files struct {
	// manifest is empty for a single file.
	manifest string
	parts    []openPart
}

type openPart struct {
	part
	file *os.File
	stat fs.FileInfo
}

func (p openPart) reader() *io.SectionReader { return io.NewSectionReader(p.file, 0, p.stat.Size()) }

// IsSet reports whether path is a multi-part AOF: its directory or manifest.
func IsSet(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir() || strings.HasSuffix(path, ".manifest")
}

// Open opens a single file, a manifest, or the directory that holds one. It is
// safe beside a live server, which only appends to listed files, unlinks them,
// and replaces the manifest whole: if that is the same afterwards, the files
// belong together.
func Open(path string) (*Files, error) {
	if !IsSet(path) {
		f := &Files{}
		return f, f.add(filepath.Dir(path), part{name: filepath.Base(path)})
	}
	manifest, err := findManifest(path)
	for try := 0; err == nil; try++ {
		var text string
		if text, err = readManifest(manifest); err != nil {
			break
		}
		f, err := openListed(manifest, text)
		if again, _ := readManifest(manifest); again == text {
			return f, err
		}
		if f.Close(); try == 100 {
			return nil, fmt.Errorf("%s keeps changing", manifest)
		}
	}
	return nil, err
}

func findManifest(path string) (string, error) {
	if strings.HasSuffix(path, ".manifest") {
		return path, nil
	}
	entries, err := os.ReadDir(path)
	var found []string
	for _, e := range entries {
		if strings.HasSuffix(e.Name(), ".manifest") && !strings.HasPrefix(e.Name(), "temp-") {
			found = append(found, e.Name())
		}
	}
	if err == nil && len(found) != 1 {
		err = fmt.Errorf("%s holds %d AOF manifests; name the server's appendonlydir, or one manifest in it", path, len(found))
	}
	return filepath.Join(path, strings.Join(found, "")), err
}

func readManifest(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, maxManifest+1))
	return string(text), err
}

// ErrBrokenSet means that a manifest is unreadable, or lists a missing file.
var ErrBrokenSet = errors.New("the AOF cannot be loaded")

func openListed(manifest, text string) (*Files, error) {
	f := &Files{manifest: manifest}
	parts, err := parseManifest(text)
	if err != nil {
		return f, fmt.Errorf("%w: %w", ErrBrokenSet, err)
	}
	for _, p := range parts {
		if err := f.add(filepath.Dir(manifest), p); err != nil {
			if f.Close(); errors.Is(err, fs.ErrNotExist) {
				err = fmt.Errorf("%w: its manifest lists %q, which is missing", ErrBrokenSet, p.name)
			}
			return f, err
		}
	}
	return f, nil
}

func (f *Files) add(dir string, p part) error {
	path := filepath.Join(dir, p.name)
	if stat, err := os.Stat(path); err == nil && !stat.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file; save the AOF to one first", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	stat, err := file.Stat()
	if err != nil {
		return errors.Join(err, file.Close())
	}
	f.parts = append(f.parts, openPart{p, file, stat})
	return nil
}

// Close closes the files.
func (f *Files) Close() {
	for _, p := range f.parts {
		_ = p.file.Close() // they were only read
	}
	f.parts = nil
}

// ServerDirs lists where the AOF's server would run, the likeliest first. A
// single file may be one part of a set.
func (f *Files) ServerDirs() []string {
	dir, _ := filepath.Abs(filepath.Dir(f.parts[0].file.Name()))
	if f.manifest != "" {
		return []string{filepath.Dir(dir)}
	} else if _, err := findManifest(dir); err == nil {
		return []string{dir, filepath.Dir(dir)}
	}
	return []string{dir}
}

// ModTime is the time of the last write.
func (f *Files) ModTime() time.Time { return f.parts[len(f.parts)-1].stat.ModTime() }

// Join reads the parts as one loadable file, and gives its size. A command or
// transaction that was still being written is left out.
func (f *Files) Join() (io.Reader, int64, error) {
	var readers []io.Reader
	var total int64
	for i, p := range f.parts {
		size := p.stat.Size()
		if i == len(f.parts)-1 {
			c, err := p.walk(rdb.Options{}, nil)
			if err != nil {
				return nil, 0, err
			}
			if c.Verdict == rdb.Truncated && c.Safe.Bytes >= 0 {
				size = c.Safe.Bytes
			}
		}
		// A server reads each file with a new client, which starts in database 0.
		if reset := SelectCommand(0); i > 0 && size > 0 {
			readers, total = append(readers, bytes.NewReader(reset)), total+int64(len(reset))
		}
		readers, total = append(readers, io.NewSectionReader(p.file, 0, size)), total+size
	}
	if total == 0 { // an empty file would pass for one that was cut
		return bytes.NewReader(SelectCommand(0)), int64(len(SelectCommand(0))), nil
	}
	return io.MultiReader(readers...), total, nil
}
