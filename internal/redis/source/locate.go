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

// configuredLocation holds only what the operator has set.
func (o Options) configuredLocation() location { return location{dir: o.DataDir, file: o.RDB} }

// dumpPath returns the dump's path. If the name is unknown, it takes the only dump in the
// directory, or else the usual name.
func (l location) dumpPath() string {
	if l.file != "" {
		return l.file
	}
	entries, _ := os.ReadDir(l.dir)
	dumps := slices.DeleteFunc(entries, func(e os.DirEntry) bool {
		return !strings.HasSuffix(e.Name(), ".rdb") || strings.HasPrefix(e.Name(), "temp-")
	})
	if len(dumps) == 1 {
		return filepath.Join(l.dir, dumps[0].Name())
	}
	return filepath.Join(l.dir, "dump.rdb")
}

// locate finds the server's dump. What the operator has set overrides what the server says.
// With an error, the location holds as much as was found.
func locate(ctx context.Context, s *conn.Server, o Options) (location, error) {
	at := o.configuredLocation()
	if at.dir == "" {
		dir, err := askForDir(ctx, s)
		if err != nil {
			return at, err
		}
		at.dir = dir
	}
	if _, err := os.Stat(at.dir + "/."); err != nil {
		return at, fmt.Errorf("%w: %w", errNoAccess, explainOpen(at.dir, err))
	}
	name, _ := s.Setting(ctx, "dbfilename")
	if at.file == "" && name != "" {
		at.file = filepath.Join(at.dir, filepath.Base(name))
	}
	return at, nil
}

// askForDir returns the directory of a server that runs on this machine.
func askForDir(ctx context.Context, s *conn.Server) (string, error) {
	// Another machine's /data is not ours, even if we have a /data too.
	if !s.Address.IsLocal() {
		return "", fmt.Errorf("%w: %s is another machine; if its directory is mounted here, give --data-dir",
			errNoAccess, s.Address)
	}
	dir, err := s.Setting(ctx, "dir")
	if err != nil {
		return "", fmt.Errorf("%w: it will not say where it is, so give --data-dir or --rdb (%w)", errNoAccess, err)
	}
	if dir == "" {
		return "", fmt.Errorf("%w: it names no directory, so that is hidden or has been removed", errNoAccess)
	}
	return dir, nil
}

// Known is the path of a server's dump and the server's settings, for use once the server has stopped.
type Known struct {
	Path   string
	server catalog.Server
	// foreign says why the dump is not the server's own, if it is not.
	foreign string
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
	known := Known{Path: at.dumpPath()}
	known.foreign = dumpOutsideServerDir(s.Address, info, known.Path)
	known.server = describe(ctx, s, info)
	known.server.CutOff = false // Being cut off is a passing state, not a setting.
	return known, nil
}

// Or falls back to the configured path, if the server never gave a path.
func (k Known) Or(o Options) Known {
	if k.Path == "" && o.DataDir != "" {
		k.Path = o.configuredLocation().dumpPath()
	}
	return k
}

// Open takes the dump as it is now.
func (k Known) Open() (*Snapshot, error) {
	snap, err := openDump(k.Path, File)
	if err != nil {
		return nil, err
	}
	snap.Server = k.server
	snap.ServerDown = true
	// The server's replication ID may have changed since it was asked.
	replID := snap.header().ReplID
	if k.server.Origin != nil && replID != "" && k.foreign == "" {
		snap.Server.Origin = k.server.Origin.InHistory(replID)
	}
	snap.foreign = k.foreign
	return snap, nil
}
