// Package datadir puts restored files where a stopped server will load them,
// and never loses what was there before.
package datadir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	// unfinishedMark is a file that exists while a directory holds a mix of old and new files.
	unfinishedMark = "redoubt-restore-unfinished"
	// tokenFile holds the token of the last restore that had a token.
	tokenFile = ".redoubt-restored"
)

// exists reports whether there is an entry at path, even a dangling link.
func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func isUnfinished(dir string) bool { return exists(filepath.Join(dir, unfinishedMark)) }

// Remembers reports whether a restore with that token has been finished in dir.
func Remembers(dir, token string) bool {
	last, _ := os.ReadFile(filepath.Join(dir, tokenFile))
	return string(last) == token && !isUnfinished(dir)
}

// Data lists which of the named entries of dir hold data. If several names are given after
// an unfinished restore, it lists none, because the entries may not belong together.
func Data(dir string, names ...string) ([]string, error) {
	if len(names) > 1 && isUnfinished(dir) {
		return nil, nil
	}
	var found []string
	for _, name := range names {
		hasData, err := holdsData(filepath.Join(dir, name))
		if err != nil {
			return nil, fmt.Errorf("cannot tell whether %s holds data: %w", dir, err)
		}
		if hasData {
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
	return slices.ContainsFunc(entries, partHoldsData), err
}

// partHoldsData judges an entry of an AOF directory. An entry that cannot be examined counts as data.
func partHoldsData(e fs.DirEntry) bool {
	if strings.HasSuffix(e.Name(), ".manifest") {
		return false
	}
	info, err := e.Info()
	return err != nil || info.Size() > 0
}
