package source

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"redoubt/internal/disk"
	"redoubt/internal/redis/conn"
	"redoubt/internal/repo/catalog"
)

// takeExistingDump takes the dump as it is. The server only adds details, so a server
// that is down does not stop the backup.
func takeExistingDump(ctx context.Context, s *conn.Server, o Options) (*Snapshot, error) {
	asked := o.Now()
	info, err := s.Ready(ctx)
	if err != nil {
		if o.DataDir == "" {
			return nil, err
		}
		o.Log.Warn("taking the dump without the server's word on it", "error", err)
		return withoutServer(openDump(o.configuredLocation().dumpPath(), File))
	}
	at, err := locate(ctx, s, o)
	if err != nil {
		return nil, err
	}
	snap, err := openDump(at.dumpPath(), File)
	if err != nil {
		return nil, err
	}
	server := describe(ctx, s, info)
	snap.setOrigin(asked, info, server)
	snap.foreign = dumpOutsideServerDir(s.Address, info, snap.Path)
	after, err := s.Ready(ctx)
	if err == nil {
		snap.infoAfter = after
	}
	return snap, nil
}

func openDump(path string, method Method) (*Snapshot, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, explainOpen(path, err)
	}
	stat, err := f.Stat()
	if err == nil && !stat.Mode().IsRegular() {
		err = fmt.Errorf("%s is not a file; --rdb takes the dump, and --data-dir its directory", path)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return &Snapshot{
		ReadCloser: f,
		Path:       path,
		ServerDir:  filepath.Dir(path),
		Size:       stat.Size(),
		Kind:       catalog.KindRDB,
		Method:     method,
		modified:   stat.ModTime(),
		stat:       stat,
	}, nil
}

// explainOpen adds what to do about a file of the server that cannot be opened.
func explainOpen(path string, err error) error {
	if !errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w; --rdb or --data-dir says where the dump is, as seen from here", err)
	}
	// The obstacle is the deepest part of the path that can still be seen.
	for part := path; part != filepath.Dir(part); part = filepath.Dir(part) {
		stat, statErr := os.Stat(part)
		if statErr != nil {
			continue
		}
		owner := disk.UserName(disk.OwnerOf(stat).UID)
		ourUser := disk.UserName(os.Geteuid())
		return fmt.Errorf("%w: %s belongs to %s with mode %04o, and Redoubt runs as %s; "+
			"run it as the server's user, since each save resets the mode", err, part, owner, stat.Mode().Perm(), ourUser)
	}
	return err
}
