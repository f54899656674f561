package transport

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"
)

// dirReader is what the local file system and SFTP have in common for listing.
type dirReader interface {
	ReadDir(name string) ([]fs.FileInfo, error)
	Stat(name string) (fs.FileInfo, error)
	Lstat(name string) (fs.FileInfo, error)
}

// walkFiles lists the files below root. It follows symbolic links, as writing does.
func walkFiles(a *attempt, reader dirReader, root string) ([]Object, error) {
	w := &walker{a: a, reader: reader, root: root}
	err := w.visitDirectory("")
	return w.objects, err
}

// walker is the state of one call of walkFiles.
type walker struct {
	a      *attempt
	reader dirReader
	root   string

	objects []Object
	// entriesSeen counts entries of every type, not only files.
	entriesSeen int
}

// visitDirectory adds the files whose keys start with prefix, which is empty or ends in a slash.
func (w *walker) visitDirectory(prefix string) error {
	dir := joinPath(w.root, prefix)
	if strings.Count(prefix, "/") > maxDepth {
		return permanent(fmt.Errorf("%s is nested more than %d deep; look for a loop of symbolic links", dir, maxDepth))
	}
	entries, err := w.reader.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return checkDirectoryPath(w.reader, dir)
	}
	if err != nil {
		return err
	}
	w.a.noteProgress()
	w.entriesSeen += len(entries)
	if w.entriesSeen > maxListed {
		return errTooMany
	}
	for _, info := range entries {
		if err := w.visitEntry(prefix+info.Name(), info); err != nil {
			return err
		}
	}
	return context.Cause(w.a)
}

func (w *walker) visitEntry(key string, info fs.FileInfo) error {
	if !validKey(key) {
		return nil
	}
	if info.Mode()&fs.ModeSymlink != 0 {
		target, err := w.reader.Stat(joinPath(w.root, key))
		if err != nil {
			return ignoreMissing(err)
		}
		info = target
	}
	if info.IsDir() {
		return w.visitDirectory(key + "/")
	}
	if info.Mode().IsRegular() {
		w.objects = append(w.objects, Object{Key: key, Size: info.Size(), ModTime: info.ModTime()})
	}
	return nil
}

// checkDirectoryPath fails if a dead link or a file lies on the path to dir. Other
// calls report such a path in the same way as a directory that was never made.
func checkDirectoryPath(reader dirReader, dir string) error {
	// Find the nearest part of the path that exists.
	info, err := reader.Lstat(dir)
	for errors.Is(err, fs.ErrNotExist) && dir != path.Dir(dir) {
		dir = path.Dir(dir)
		info, err = reader.Lstat(dir)
	}
	if err == nil && !info.IsDir() {
		// The entry may be a link to a directory.
		info, err = reader.Stat(dir)
	}
	isFile := err == nil && !info.IsDir()
	if isFile || errors.Is(err, fs.ErrNotExist) {
		return permanent(fmt.Errorf("%s does not lead to a directory; check the path and that its disk is mounted", dir))
	}
	return err
}
