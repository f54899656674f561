package datadir

import (
	"fmt"
	"os"
	"strings"

	"redoubt/internal/disk"
	"redoubt/internal/format/rdb"
	"redoubt/internal/repo/catalog"
)

// multiPartSince is the RDB version of Redis 7.0, the first release with an AOF directory.
const multiPartSince = 10

// firstBaseEnding ends the name of the dump with which a new multi-part AOF starts.
const firstBaseEnding = ".1.base.rdb"

// AddAOF stages the dump at path in the form that a server with AOF on loads,
// since such a server never reads its dump.
func (s *Stage) AddAOF(path string, content rdb.Summary, names catalog.FileNames) error {
	if content.Version < multiPartSince {
		// Every server loads the single file. The server appends to that file, so it cannot be a link.
		return disk.CopyStart(path, s.Path(names.AOF), content.Size)
	}
	if err := os.Mkdir(s.Path(names.AOFDir), 0o700); err != nil {
		return err
	}
	base := names.AOF + firstBaseEnding
	// Bytes after the dump's end would be read as commands.
	if err := disk.LinkOrCopy(path, s.Path(names.AOFDir, base), content.Size); err != nil {
		return err
	}
	manifest := fmt.Sprintf("file %s seq 1 type b\n", quoteForManifest(base))
	return os.WriteFile(s.Path(names.AOFDir, names.AOF+".manifest"), []byte(manifest), 0o600)
}

// quoteForManifest quotes a file name that a server would not read as one word.
func quoteForManifest(name string) string {
	if !strings.ContainsAny(name, ` "'`) {
		return name
	}
	return `"` + strings.ReplaceAll(name, `"`, `\"`) + `"`
}

// AddGuard stages a dump that no server loads. It goes beside an AOF that has no matching
// dump, and stops a server with AOF off, which would otherwise start empty.
func (s *Stage) AddGuard(names catalog.FileNames) error {
	const text = "This is no dump. Redoubt restored the data as an AOF: start the server with `appendonly yes`.\n"
	return os.WriteFile(s.Path(names.Dump), []byte(text), 0o600)
}
