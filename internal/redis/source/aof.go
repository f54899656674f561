package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"redoubt/internal/format/aof"
	"redoubt/internal/redis/conn"
	"redoubt/internal/repo/catalog"
)

// aofPath is the manifest if there is one, which a server prefers too, and else
// the single file.
func aofPath(dir string, names catalog.FileNames) string {
	name := filepath.Base(cmp.Or(names.AOF, "appendonly.aof"))
	set := filepath.Join(dir, filepath.Base(cmp.Or(names.AOFDir, "appendonlydir")))
	if _, err := os.Stat(set); errors.Is(err, fs.ErrNotExist) {
		return filepath.Join(dir, name)
	} else if names.AOF == "" {
		return set
	}
	return filepath.Join(set, name+".manifest")
}

// firstRewrite reports whether AOF has just been switched on, and what is on
// disk is still an old one or none.
func firstRewrite(info conn.Info, path string) bool {
	if info["aof_rewrite_in_progress"] != "1" && info["aof_rewrite_scheduled"] != "1" {
		return false
	}
	temporary, _ := filepath.Glob(filepath.Join(filepath.Dir(path), "temp-*.incr"))
	_, err := os.Stat(path)
	return !aof.IsSet(path) || len(temporary) > 0 || info["aof_rewrite_scheduled"] == "1" || err != nil
}

// ownAOF copies the server's AOF, under writes and rewrites, and changes no setting.
func ownAOF(ctx context.Context, s *conn.Server, o Options) (*Snapshot, error) {
	info, err := s.Ready(ctx)
	if errors.Is(err, conn.ErrUnreachable) && o.DataDir != "" {
		o.Log.Warn("taking the AOF without the server's word on it", "error", err)
		return openAOF(aofPath(o.DataDir, catalog.FileNames{}))
	} else if err != nil {
		return nil, err
	}
	at, err := locate(ctx, s, o)
	if err != nil {
		return nil, err
	}
	server := describe(ctx, s, info)
	// A slow fsync makes the server hold acknowledged writes back for a moment.
	size := info["aof_current_size"]
	info, err = s.Await(ctx, "the server to write its AOF", func(i conn.Info) bool {
		written := i.Int("aof_buffer_length") == 0 || i["aof_current_size"] != size || i["aof_last_write_status"] != "ok"
		return written && !firstRewrite(i, aofPath(at.dir, server.FileNames))
	})
	switch {
	case err != nil:
		return nil, err
	case info["aof_enabled"] != "1":
		return nil, errors.New("the server has AOF off, so any AOF in its directory is old; use another --source, or `redoubt enable-aof`")
	case info["aof_last_write_status"] != "ok":
		return nil, errors.New("the server cannot write its AOF, which lacks the latest writes; look at its disk")
	}
	asked := o.Now()
	snap, err := openAOF(aofPath(at.dir, server.FileNames))
	if err != nil {
		return nil, err
	}
	if snap.Size < info.Int("aof_current_size")/2 && info["aof_rewrite_in_progress"] != "1" {
		// Only a rewrite makes an AOF smaller.
		if now, err := s.ReadInfo(ctx); err == nil && now["aof_rewrites"] == info["aof_rewrites"] && now["aof_base_size"] == info["aof_base_size"] {
			return nil, errors.Join(fmt.Errorf("%s is far smaller than the server's AOF; check --data-dir", snap.Path), snap.Close())
		}
	}
	snap.Taken, snap.info, snap.Server = asked, info, server
	return snap, nil
}

type joined struct {
	io.Reader
	files *aof.Files
}

func (j joined) Close() error {
	j.files.Close()
	return nil
}

func openAOF(path string) (*Snapshot, error) {
	files, err := aof.Open(path)
	if err != nil {
		return nil, explainOpen(path, err)
	}
	r, size, err := files.Join()
	if err != nil {
		files.Close()
		return nil, err
	}
	return &Snapshot{ReadCloser: joined{r, files}, Path: path, ServerDir: files.ServerDirs()[0], Size: size, Kind: catalog.KindAOF, Method: AOF, written: files.ModTime()}, nil
}

// LiveKeys is the server's own count at about the snapshot's time, if it gave one.
func (s *Snapshot) LiveKeys() *int64 {
	if s.info == nil {
		return nil
	}
	keys, _ := s.info.Keys()
	return &keys
}
