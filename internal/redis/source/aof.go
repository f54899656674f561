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

// takeAOF copies the server's own AOF. It is safe during writes and rewrites, and changes no setting.
func takeAOF(ctx context.Context, s *conn.Server, o Options) (*Snapshot, error) {
	info, err := s.Ready(ctx)
	if errors.Is(err, conn.ErrUnreachable) && o.DataDir != "" {
		o.Log.Warn("taking the AOF without the server's word on it", "error", err)
		return withoutServer(openAOF(aofPath(o.DataDir, catalog.FileNames{})))
	}
	if err != nil {
		return nil, err
	}
	at, err := locate(ctx, s, o)
	if err != nil {
		return nil, err
	}
	server := describe(ctx, s, info)
	info, err = awaitAOFWritten(ctx, s, info, at.dir, server.FileNames)
	if err != nil {
		return nil, err
	}
	asked := o.Now()
	snap, err := openAOF(aofPath(at.dir, server.FileNames))
	if err != nil {
		return nil, err
	}
	if err := checkAOFSize(ctx, s, snap, info); err != nil {
		return nil, errors.Join(err, snap.Close())
	}
	snap.setOrigin(asked, info, server)
	snap.foreign = aofOutsideServerDir(s.Address, info, at.dir, snap.Path)
	after, err := s.Ready(ctx)
	if err == nil && snap.foreign == "" {
		snap.foreign = otherAOFSize(snap.fileBytes, info, after)
	}
	return snap, nil
}

// aofPath returns the multi-part AOF if its directory exists, and else the single file.
// A server chooses in the same way.
func aofPath(dir string, names catalog.FileNames) string {
	name := filepath.Base(cmp.Or(names.AOF, "appendonly.aof"))
	partsDir := filepath.Join(dir, filepath.Base(cmp.Or(names.AOFDir, "appendonlydir")))
	if _, err := os.Stat(partsDir); errors.Is(err, fs.ErrNotExist) {
		return filepath.Join(dir, name)
	}
	if names.AOF == "" {
		return partsDir
	}
	return filepath.Join(partsDir, name+".manifest")
}

// awaitAOFWritten waits until the AOF has the writes that the server had acknowledged when
// it gave before. A slow fsync makes the server hold such writes back for a moment.
func awaitAOFWritten(
	ctx context.Context, s *conn.Server, before conn.Info, dir string, names catalog.FileNames,
) (conn.Info, error) {
	info, err := s.Await(ctx, "the server to write its AOF", func(i conn.Info) bool {
		written := i.Int("aof_buffer_length") == 0 || i["aof_current_size"] != before["aof_current_size"]
		failed := i["aof_last_write_status"] != "ok"
		if !written && !failed {
			return false
		}
		return !inFirstRewrite(i, aofPath(dir, names))
	})
	switch {
	case err != nil:
		return nil, err
	case info["aof_enabled"] != "1":
		return nil, errors.New("the server has AOF off, so any AOF in its directory is old; " +
			"use another --source, or `redoubt enable-aof`")
	case info["aof_last_write_status"] != "ok":
		return nil, errors.New("the server cannot write its AOF, which lacks the latest writes; look at its disk")
	}
	return info, nil
}

// inFirstRewrite reports whether AOF may have just been switched on, so that the AOF at
// path is still an old AOF or missing.
func inFirstRewrite(info conn.Info, path string) bool {
	if info["aof_rewrite_scheduled"] == "1" {
		return true
	}
	if info["aof_rewrite_in_progress"] != "1" {
		return false
	}
	temporaryParts, _ := filepath.Glob(filepath.Join(filepath.Dir(path), "temp-*.incr"))
	_, err := os.Stat(path)
	hasManifest := err == nil && aof.IsSet(path)
	return !hasManifest || len(temporaryParts) > 0
}

// checkAOFSize fails if snap is too small to be the AOF that info describes. Only a rewrite
// makes an AOF smaller.
func checkAOFSize(ctx context.Context, s *conn.Server, snap *Snapshot, info conn.Info) error {
	farSmaller := snap.Size < info.Int("aof_current_size")/2
	if !farSmaller || info["aof_rewrite_in_progress"] == "1" {
		return nil
	}
	now, err := s.Ready(ctx)
	if err != nil {
		return nil // A rewrite cannot be ruled out.
	}
	rewritten := now["aof_rewrites"] != info["aof_rewrites"] || now["aof_base_size"] != info["aof_base_size"]
	if rewritten {
		return nil
	}
	return fmt.Errorf("%s is far smaller than the server's AOF; check --data-dir", snap.Path)
}

// aofReader reads the parts of an AOF as one file.
type aofReader struct {
	io.Reader
	files *aof.Files
}

func (r aofReader) Close() error {
	r.files.Close()
	return nil
}

func openAOF(path string) (*Snapshot, error) {
	files, err := aof.Open(path)
	if err != nil {
		return nil, explainOpen(path, err)
	}
	joined, size, err := files.Join()
	if err != nil {
		files.Close()
		return nil, err
	}
	return &Snapshot{
		ReadCloser: aofReader{joined, files},
		Path:       path,
		ServerDir:  files.ServerDirs()[0],
		Size:       size,
		Kind:       catalog.KindAOF,
		Method:     AOF,
		fileBytes:  files.Size(),
		modified:   files.ModTime(),
	}, nil
}
