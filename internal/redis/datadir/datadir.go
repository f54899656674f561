// Package datadir puts restored files where a stopped server will load them,
// and never loses what was there before.
package datadir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"redoubt/internal/repo/catalog"
)

// unfinishedMark exists while a directory holds a mix of old and new files.
const unfinishedMark = "redoubt-restore-unfinished"

var plainName = regexp.MustCompile(`^[^./\\\x00-\x1f\x7f][^/\\\x00-\x1f\x7f]{0,199}$`)

// ValidName reports whether a name, which may come from a manifest, stays
// inside the directory and clear of hidden files.
func ValidName(name string) bool { return plainName.MatchString(name) && name != unfinishedMark }

// Names takes each name from the first source that has a usable one, and else
// the server's default.
func Names(sources ...catalog.FileNames) catalog.FileNames {
	names := catalog.FileNames{Dump: "dump.rdb", AOF: "appendonly.aof", AOFDir: "appendonlydir"}
	for _, s := range slices.Backward(sources) {
		for into, name := range map[*string]string{&names.Dump: s.Dump, &names.AOF: s.AOF, &names.AOFDir: s.AOFDir} {
			if ValidName(name) {
				*into = name
			}
		}
	}
	return names
}

// All lists the three names.
func All(names catalog.FileNames) []string { return []string{names.Dump, names.AOF, names.AOFDir} }

// Data lists which of the named entries of dir hold data. After an unfinished
// restore none of a set does, since they may not belong together.
func Data(dir string, names ...string) ([]string, error) {
	if _, err := os.Lstat(filepath.Join(dir, unfinishedMark)); err == nil && len(names) > 1 {
		return nil, nil
	}
	var found []string
	for _, name := range names {
		full, err := holdsData(filepath.Join(dir, name))
		if err != nil {
			return nil, fmt.Errorf("cannot tell whether %s holds data: %w", dir, err)
		}
		if full {
			found = append(found, name)
		}
	}
	return found, nil
}

func holdsData(path string) (bool, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return false, nil
	case err != nil:
		return false, err
	case !info.IsDir():
		return info.Size() > 0, nil
	}
	entries, err := os.ReadDir(path)
	return slices.ContainsFunc(entries, func(e fs.DirEntry) bool {
		info, err := e.Info()
		return !strings.HasSuffix(e.Name(), ".manifest") && (err != nil || info.Size() > 0)
	}), err
}
