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

	"redoubt/internal/catalog"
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
		if !s.Address.IsLocal() {
			return at, fmt.Errorf("%w: %s is another machine; if its directory is mounted here, give --data-dir", errNoAccess, s.Address)
		}
		var err error
		if at.dir, err = s.Setting(ctx, "dir"); err != nil {
			return at, fmt.Errorf("%w: it will not say where it is, so give --data-dir or --rdb (%w)", errNoAccess, err)
		} else if at.dir == "" {
			return at, fmt.Errorf("%w: it names no directory, so that is hidden or has been removed", errNoAccess)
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

// ErrUnsure means that a server runs on this machine and will not say where.
var ErrUnsure = errors.New("a server may be running there")

// CheckUnused fails if dir is a running server's directory. It looks at this
// machine's processes, and asks the configured server, which may run in another
// container.
func CheckUnused(ctx context.Context, o Options, dir string) error {
	running := func(server string) error {
		return fmt.Errorf("%s is running in %s, and would write over any change; stop it first", server, dir)
	}
	seen := false
	names, _ := filepath.Glob("/proc/[0-9]*/comm")
	for _, file := range names {
		name, _ := os.ReadFile(file)
		family, role, _ := strings.Cut(strings.TrimSpace(string(name)), "-")
		if !slices.Contains([]string{"redis", "valkey", "keydb"}, family) || !strings.Contains(role, "serv") {
			continue
		}
		cwd := filepath.Join(filepath.Dir(file), "cwd")
		if seen = seen || disk.Same(cwd, cwd); disk.Same(cwd, dir) {
			return running(fmt.Sprintf("%s-%s (process %s)", family, role, filepath.Base(filepath.Dir(file))))
		}
	}
	if o.Offline || o.Address.Sentinel != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	s := Connect(o.Address)
	defer s.Close()
	switch own, err := s.Setting(ctx, "dir"); {
	case errors.Is(err, ErrUnreachable):
	case disk.Same(o.DataDir, dir), disk.Same(own, dir) && o.Address.IsLocal():
		return running("the server at " + o.Address.String())
	case err != nil && !seen && o.DataDir == "" && o.Address.IsLocal():
		return fmt.Errorf("%w: the one at %s will not name its directory (%w); stop it, or say with --data-dir that it lives elsewhere", ErrUnsure, o.Address, err)
	}
	return nil
}

// Known is a server's dump and settings, for use once the server has gone.
type Known struct {
	Path   string
	server catalog.Server
}

// Know asks the server where its dump is.
func Know(ctx context.Context, o Options) (Known, error) {
	s, err := Dial(ctx, o.Address)
	if err != nil {
		return Known{}, err
	}
	defer s.Close()
	info, err := s.ReadInfo(ctx)
	if err != nil {
		return Known{}, err
	}
	at, err := s.locate(ctx, o)
	if err != nil {
		return Known{}, err
	}
	known := Known{Path: at.path(), server: s.describe(ctx, info)}
	known.server.CutOff = false // a state of the moment, not a setting
	return known, nil
}

// Or falls back to the configured path, if the server never told.
func (k Known) Or(o Options) Known {
	if k.Path == "" && o.DataDir != "" {
		k.Path = location{dir: o.DataDir, file: o.RDB}.path()
	}
	return k
}

// Open takes the dump as it is now.
func (k Known) Open() (*Snapshot, error) {
	snap, err := openDump(k.Path, File)
	if err == nil {
		snap.Server = k.server
	}
	return snap, err
}
