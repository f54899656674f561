package datadir

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"redoubt/internal/format/rdb"
	"redoubt/internal/repo/catalog"
)

// multiPartSince is the RDB version of Redis 7.0, the first with an AOF directory.
const multiPartSince = 10

// AddAOF stages the dump at path in the form that a server with AOF on loads,
// since such a server never reads its dump.
func (s *Stage) AddAOF(path string, content rdb.Summary, names catalog.FileNames) error {
	if content.Version < multiPartSince {
		// Every server loads the single file. It is appended to, so it cannot be a link.
		return copyStart(path, s.Path(names.AOF), content.Size)
	}
	if err := os.Mkdir(s.Path(names.AOFDir), 0o700); err != nil {
		return err
	}
	base := names.AOF + ".1.base.rdb"
	// Bytes after the dump's end would be read as commands.
	if err := LinkOrCopy(path, s.Path(names.AOFDir, base), content.Size); err != nil {
		return err
	}
	if strings.ContainsAny(base, ` "'`) {
		base = `"` + strings.ReplaceAll(base, `"`, `\"`) + `"`
	}
	return os.WriteFile(s.Path(names.AOFDir, names.AOF+".manifest"), fmt.Appendf(nil, "file %s seq 1 type b\n", base), 0o600)
}

// AddGuard stages a dump that no server loads. Beside an AOF that has no dump to
// match, it stops a server with AOF off, which would otherwise start empty.
func (s *Stage) AddGuard(names catalog.FileNames) error {
	return os.WriteFile(s.Path(names.Dump), []byte("This is no dump. Redoubt restored the data as an AOF: start the server with `appendonly yes`.\n"), 0o600)
}

// LinkOrCopy makes a file of the first size bytes of another.
func LinkOrCopy(from, to string, size int64) error {
	if info, err := os.Stat(from); err == nil && info.Size() == size && os.Link(from, to) == nil {
		return nil
	}
	return copyStart(from, to, size)
}

func copyStart(from, to string, size int64) error {
	in, err := os.Open(from)
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.CopyN(out, in, size)
	return errors.Join(err, out.Close())
}
