package transport

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"
	"time"
)

// dirReader is what the local file system and SFTP have in common for listing.
type dirReader interface {
	// readDir gives a directory's entries to take, some at a time.
	readDir(a *attempt, name string, take func([]dirEntry) error) error
	Stat(name string) (fs.FileInfo, error)
	Lstat(name string) (fs.FileInfo, error)
}

// dirEntry is what a listing needs of a file's details.
type dirEntry struct {
	name    string
	mode    fs.FileMode
	size    int64
	modTime time.Time
}

func entryOf(info fs.FileInfo) dirEntry {
	return dirEntry{name: info.Name(), mode: info.Mode(), size: info.Size(), modTime: info.ModTime()}
}

func entriesOf(infos []fs.FileInfo) []dirEntry {
	entries := make([]dirEntry, len(infos))
	for i, info := range infos {
		entries[i] = entryOf(info)
	}
	return entries
}

// walkFiles visits the files below root. It follows symbolic links, as writing does.
func walkFiles(a *attempt, reader dirReader, root string, visit visitor) error {
	w := &walker{a: a, reader: reader, root: root, visit: visit, pending: []string{""}}
	for len(w.pending) > 0 {
		last := len(w.pending) - 1
		prefix := w.pending[last]
		w.pending = w.pending[:last]
		if err := w.visitDirectory(prefix); err != nil {
			return err
		}
	}
	return nil
}

// walker is the state of one call of walkFiles.
type walker struct {
	a      *attempt
	reader dirReader
	root   string
	visit  visitor

	// pending has the prefixes of the directories that are yet to be read. They wait, so
	// that only one directory is open at a time.
	pending []string
	// directoriesSeen bounds a walk through links that multiply.
	directoriesSeen int
}

// visitDirectory visits one directory's own files. The prefix is empty or ends in a slash.
func (w *walker) visitDirectory(prefix string) error {
	dir := joinPath(w.root, prefix)
	if strings.Count(prefix, "/") > maxDepth {
		return permanent(fmt.Errorf("%s is nested more than %d deep; look for a loop of symbolic links", dir, maxDepth))
	}
	err := w.reader.readDir(w.a, dir, func(entries []dirEntry) error {
		w.a.noteProgress()
		for _, entry := range entries {
			if err := w.visitEntry(prefix+entry.name, entry); err != nil {
				return err
			}
		}
		return context.Cause(w.a)
	})
	if errors.Is(err, fs.ErrNotExist) {
		return checkDirectoryPath(w.reader, dir)
	}
	return err
}

func (w *walker) visitEntry(key string, entry dirEntry) error {
	if !validKey(key) {
		return nil
	}
	if entry.mode&fs.ModeSymlink != 0 {
		target, err := w.reader.Stat(joinPath(w.root, key))
		if err != nil {
			return ignoreMissing(err)
		}
		entry = entryOf(target)
	}
	if entry.mode.IsRegular() {
		return w.visit(Object{Key: key, Size: entry.size, ModTime: entry.modTime})
	}
	if !entry.mode.IsDir() {
		return nil
	}
	w.directoriesSeen++
	if w.directoriesSeen > maxDirectories {
		return permanent(fmt.Errorf("more than %d directories; give the backups a directory of their own", maxDirectories))
	}
	w.pending = append(w.pending, key+"/")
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
