package datadir

import (
	"regexp"
	"slices"

	"redoubt/internal/repo/catalog"
)

// plainName matches 1 to 200 characters, without a leading dot, slashes, backslashes or control characters.
var plainName = regexp.MustCompile(`^[^./\\\x00-\x1f\x7f][^/\\\x00-\x1f\x7f]{0,199}$`)

// ValidName reports whether a name, which may come from a manifest, stays inside the
// directory and is neither a hidden file nor our own mark.
func ValidName(name string) bool { return plainName.MatchString(name) && name != unfinishedMark }

// Names takes each name from the first source in which that name is valid. If there is no
// such source, it takes the server's default.
func Names(sources ...catalog.FileNames) catalog.FileNames {
	names := catalog.FileNames{Dump: "dump.rdb", AOF: "appendonly.aof", AOFDir: "appendonlydir"}
	for _, s := range slices.Backward(sources) {
		names.Dump = validOr(s.Dump, names.Dump)
		names.AOF = validOr(s.AOF, names.AOF)
		names.AOFDir = validOr(s.AOFDir, names.AOFDir)
	}
	return names
}

func validOr(name, fallback string) string {
	if ValidName(name) {
		return name
	}
	return fallback
}

// All lists the three names.
func All(names catalog.FileNames) []string { return []string{names.Dump, names.AOF, names.AOFDir} }
