package transport

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"
)

// browser is what the local file system and SFTP have in common for listing.
type browser interface {
	ReadDir(name string) ([]fs.FileInfo, error)
	Stat(name string) (fs.FileInfo, error)
	Lstat(name string) (fs.FileInfo, error)
}

// browse lists the files below root. It follows symbolic links, as writing does.
func browse(a *attempt, b browser, root string) ([]Object, error) {
	var objects []Object
	var seen int
	var visit func(prefix string) error
	visit = func(prefix string) error {
		dir := join(root, prefix)
		if strings.Count(prefix, "/") > maxDepth {
			return permanent(fmt.Errorf("%s is nested more than %d deep; look for a loop of symbolic links", dir, maxDepth))
		}
		entries, err := b.ReadDir(dir)
		if errors.Is(err, fs.ErrNotExist) {
			return confirmAbsent(b, dir)
		} else if err != nil {
			return err
		}
		a.beat()
		if seen += len(entries); seen > maxListed {
			return errTooMany
		}
		for _, info := range entries {
			key := prefix + info.Name()
			if !validKey(key) {
				continue
			}
			if info.Mode()&fs.ModeSymlink != 0 {
				info, err = b.Stat(join(root, key))
			}
			switch {
			case err != nil:
				err = ignoreMissing(err)
			case info.IsDir():
				err = visit(key + "/")
			case info.Mode().IsRegular():
				objects = append(objects, Object{Key: key, Size: info.Size(), ModTime: info.ModTime()})
			}
			if err != nil {
				return err
			}
		}
		return context.Cause(a)
	}
	err := visit("")
	return objects, err
}

// confirmAbsent tells a directory that was never made from one behind a dead link
// or a file, which are reported in the same way.
func confirmAbsent(b browser, dir string) error {
	for {
		info, err := b.Lstat(dir)
		if errors.Is(err, fs.ErrNotExist) && dir != path.Dir(dir) {
			dir = path.Dir(dir)
			continue
		}
		if err == nil && !info.IsDir() {
			info, err = b.Stat(dir)
		}
		if errors.Is(err, fs.ErrNotExist) || err == nil && !info.IsDir() {
			return permanent(fmt.Errorf("%s does not lead to a directory; check the path and that its disk is mounted", dir))
		}
		return err
	}
}
