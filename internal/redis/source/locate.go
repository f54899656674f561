package source

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"redoubt/internal/redis/conn"
	"redoubt/internal/repo/catalog"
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

func locate(ctx context.Context, s *conn.Server, o Options) (location, error) {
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

// Known is a server's dump and settings, for use once the server has gone.
type Known struct {
	Path   string
	server catalog.Server
}

// Know asks the server where its dump is.
func Know(ctx context.Context, o Options) (Known, error) {
	s, err := conn.Dial(ctx, o.Address)
	if err != nil {
		return Known{}, err
	}
	defer s.Close()
	info, err := s.ReadInfo(ctx)
	if err != nil {
		return Known{}, err
	}
	at, err := locate(ctx, s, o)
	if err != nil {
		return Known{}, err
	}
	known := Known{Path: at.path(), server: describe(ctx, s, info)}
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
