package source

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"redoubt/internal/disk"
)

// errNoAccess means that the server's files cannot be used from here.
var errNoAccess = errors.New("the server's dump is out of reach")

// location is where the server's dump appears on this machine.
type location struct {
	dir string
	// file is empty if the server will not tell the name.
	file string
}

// path falls back to the only dump in the directory, or the usual name.
func (l location) path() string {
	if l.file != "" {
		return l.file
	}
	entries, _ := os.ReadDir(l.dir)
	entries = slices.DeleteFunc(entries, func(e os.DirEntry) bool {
		return !strings.HasSuffix(e.Name(), ".rdb") || strings.HasPrefix(e.Name(), "temp-")
	})
	if len(entries) == 1 {
		return filepath.Join(l.dir, entries[0].Name())
	}
	return filepath.Join(l.dir, "dump.rdb")
}

func (s *Server) locate(ctx context.Context, o Options) (location, error) {
	at := location{dir: o.DataDir, file: o.RDB}
	if at.dir == "" {
		// Another machine's /data is not ours, even if we have one too.
		if !s.Address.isLocal() {
			return at, fmt.Errorf("%w: %s is another machine; if its directory is mounted here, give --data-dir", errNoAccess, s.Address)
		}
		var err error
		if at.dir, err = s.Setting(ctx, "dir"); err != nil {
			return at, fmt.Errorf("%w: it will not say where it is, so give --data-dir or --rdb (%w)", errNoAccess, err)
		}
	}
	if _, err := os.Stat(at.dir + "/."); err != nil {
		return at, fmt.Errorf("%w: %w", errNoAccess, explainOpen(at.dir, err))
	}
	if name, _ := s.Setting(ctx, "dbfilename"); at.file == "" && name != "" {
		at.file = filepath.Join(at.dir, filepath.Base(name))
	}
	return at, nil
}

// UserOf names the running server whose directory is dir, if there is one. It
// looks at this machine's processes, and asks the configured server, which may
// run in another container.
func UserOf(ctx context.Context, o Options, dir string) (server string, running bool) {
	names, _ := filepath.Glob("/proc/[0-9]*/comm")
	for _, file := range names {
		name, _ := os.ReadFile(file)
		family, role, _ := strings.Cut(strings.TrimSpace(string(name)), "-")
		isServer := slices.Contains([]string{"redis", "valkey", "keydb"}, family) && strings.Contains(role, "serv")
		if process := filepath.Dir(file); isServer && disk.Same(filepath.Join(process, "cwd"), dir) {
			return fmt.Sprintf("%s-%s (process %s)", family, role, filepath.Base(process)), true
		}
	}
	if o.Offline {
		return "", false
	}
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	s := Connect(o.Address)
	defer s.Close()
	own, err := s.Setting(ctx, "dir")
	if errors.Is(err, ErrUnreachable) {
		return "", false
	}
	return "the server at " + o.Address.String(), disk.Same(o.DataDir, dir) || o.Address.isLocal() && disk.Same(own, dir)
}
