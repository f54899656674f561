package transport

import (
	"crypto/rand"
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"strings"
	"unicode"
)

// These limits bound the memory that a server can make us use. They are far above real use.
const (
	// maxListed applies to List, which holds its result. Walk has no limit.
	maxListed      = 10_000_000
	maxDirectories = 1_000_000
	maxDepth       = 32
	maxKeyBytes    = 1024
)

var errTooMany = permanent(fmt.Errorf("more than %d entries; give the backups a directory of their own", maxListed))

// validKey reports whether key is a plain relative path.
func validKey(key string) bool {
	if key == "." || len(key) > maxKeyBytes {
		return false
	}
	return fs.ValidPath(key) && !strings.ContainsFunc(key, unicode.IsControl)
}

// normalizeDirectory returns dir in the form that backends take, and the keys that
// must be valid for it. The root is "" and has no key.
func normalizeDirectory(dir string) (normalized string, keys []string) {
	if dir == "" || dir == "." {
		return "", nil
	}
	dir = strings.TrimSuffix(dir, "/")
	return dir, []string{dir}
}

// directoryPrefix is the text with which every key below dir starts.
func directoryPrefix(dir string) string {
	if dir == "" {
		return ""
	}
	return dir + "/"
}

// isBelow reports whether a key that a server listed really lies in dir.
func isBelow(dir, key string) bool {
	return validKey(key) && strings.HasPrefix(key, directoryPrefix(dir))
}

// joinPath is path.Join, but starts a relative path with "./", so that a remote
// command cannot take the path for an option.
func joinPath(dir, name string) string {
	joined := path.Join(dir, name)
	if path.IsAbs(joined) {
		return joined
	}
	return "./" + joined
}

var temporaryPattern = regexp.MustCompile(`^\.redoubt-[A-Z2-7]{16}\.tmp$`)

// temporaryBeside returns a new temporary name in the directory of name.
func temporaryBeside(name string) string {
	return joinPath(path.Dir(name), ".redoubt-"+rand.Text()[:16]+".tmp")
}

func isTemporary(key string) bool { return temporaryPattern.MatchString(path.Base(key)) }
