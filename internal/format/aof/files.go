package aof

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const (
	manifestSuffix = ".manifest"
	// maxOpenRetries is how often Open starts again because the manifest changed.
	maxOpenRetries = 100
)

// Files is an open AOF, single or multi-part. Each file is read only up to the
// size that it had when it was opened.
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
	if strings.HasSuffix(path, manifestSuffix) {
		return true
	}
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// Open opens a single file, a manifest, or the directory that holds a manifest.
//
// It is safe beside a live server, which only appends to listed files, unlinks
// them, and replaces the manifest whole. If the manifest is unchanged once the
// files are open, the files belong together.
func Open(path string) (*Files, error) {
	if !IsSet(path) {
		f := &Files{}
		err := f.add(filepath.Dir(path), part{name: filepath.Base(path)})
		return f, err
	}
	manifest, err := findManifest(path)
	if err != nil {
		return nil, err
	}
	for range 1 + maxOpenRetries {
		text, err := readManifest(manifest)
		if err != nil {
			return nil, err
		}
		f, err := openListed(manifest, text)
		textAfter, _ := readManifest(manifest)
		if textAfter == text {
			return f, err
		}
		f.Close()
	}
	return nil, fmt.Errorf("%s keeps changing", manifest)
}

// findManifest returns path if it names a manifest, and otherwise the only
// manifest in the directory path.
func findManifest(path string) (string, error) {
	if strings.HasSuffix(path, manifestSuffix) {
		return path, nil
	}
	entries, err := os.ReadDir(path)
	if err != nil {
		return "", err
	}
	var found []string
	for _, e := range entries {
		if strings.HasSuffix(e.Name(), manifestSuffix) && !strings.HasPrefix(e.Name(), "temp-") {
			found = append(found, e.Name())
		}
	}
	if len(found) != 1 {
		return "", fmt.Errorf("%s holds %d AOF manifests; name the server's appendonlydir, or one manifest in it",
			path, len(found))
	}
	return filepath.Join(path, found[0]), nil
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
			f.Close()
			if errors.Is(err, fs.ErrNotExist) {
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
	f.parts = append(f.parts, openPart{part: p, file: file, stat: stat})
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
	}
	if _, err := findManifest(dir); err == nil {
		return []string{dir, filepath.Dir(dir)}
	}
	return []string{dir}
}

// Size is the size of all parts when they were opened.
func (f *Files) Size() (total int64) {
	for _, p := range f.parts {
		total += p.stat.Size()
	}
	return total
}

// ModTime is the time of the last write.
func (f *Files) ModTime() time.Time { return f.parts[len(f.parts)-1].stat.ModTime() }
