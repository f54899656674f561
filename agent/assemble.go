package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"redoubt/internal/disk"
	"redoubt/internal/format/aof"
	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/datadir"
	"redoubt/internal/redis/throwaway"
	"redoubt/internal/repo/catalog"
	"redoubt/verify"
)

// assembled is the data of a restore, verified, in one file.
type assembled struct {
	path     string
	manifest *catalog.Manifest
	content  aof.Content
	// commands says that the file is an AOF: a dump alone would lack them.
	commands bool
}

// assemble writes the backup, and the journal if there is any to replay, to a
// new file at path. With no path it only verifies them.
func (r *restore) assemble(ctx context.Context, path string) (_ *assembled, err error) {
	var file *os.File
	out, dir := io.Discard, os.TempDir()
	if path != "" {
		if file, err = os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600); err != nil {
			return nil, err
		}
		stopSyncing := disk.SyncEarly(file)
		defer func() { err = errors.Join(err, stopSyncing(), file.Close()) }()
		out, dir = file, filepath.Dir(path)
	}
	var u *unpacked
	walk := rdb.Options{Now: r.now()}
	if !r.loose {
		u, err = r.unpack(ctx, r.result.ID, r.Shard, file, walk)
	} else if u, err = r.unpackFile(ctx, r.From, file, walk); err == nil {
		err = verify.Loadable(u.content.Summary)
	}
	if err != nil {
		return nil, err
	}
	data := &assembled{path: path, manifest: u.manifest, content: u.content, commands: u.content.Commands > 0 || u.content.Header == ""}
	r.result.From, r.result.DataTime = u.from, u.manifest.DataTime
	if r.replay == nil {
		return data, nil
	}
	if file != nil && u.content.Trailing > 0 { // they would be read as commands
		if err := (&sink{file: file, start: u.content.Size}).rewind(); err != nil {
			return nil, err
		}
		data.content.Trailing = 0
	}
	if err := r.replayInto(ctx, out, dir); err != nil {
		return nil, err
	}
	if data.commands = r.replay.Changes > 0; data.commands {
		r.result.Replayed, r.result.DataTime = r.replay.Changes, r.replay.Last
	} else if file != nil {
		err = file.Truncate(u.content.Size)
	}
	return data, err
}

// convert turns an AOF into a dump, beside it, through a throwaway server.
func (r *restore) convert(ctx context.Context, data *assembled) error {
	info, err := os.Stat(data.path)
	if err != nil {
		return err
	}
	bench, err := r.newWorkbench(data.manifest, data.manifest.Plain.Size, filepath.Dir(data.path))
	if err != nil {
		return err
	}
	defer bench.Close()
	if err := datadir.LinkOrCopy(data.path, bench.File(throwaway.AOFName), info.Size()); err != nil {
		return err
	}
	bench.options.AOF, bench.options.Databases = true, max(bench.options.Databases, data.content.MaxDB+1)
	if r.replay != nil {
		bench.options.Databases = max(bench.options.Databases, r.replay.MaxDB+1)
	}
	server, err := throwaway.Start(ctx, bench.Path(), bench.options)
	if err != nil {
		return err
	}
	err = server.SaveDump(ctx)
	if server.Stop(); err != nil {
		return err
	}
	was := data.content.Header
	if err := r.replaceWith(ctx, data, bench.File(throwaway.DumpName)); err != nil {
		return err
	}
	if was != "" && was != data.content.Header {
		r.warn("the server here wrote the data as %s, and the snapshot was %s; --server-binary chooses another", data.content.Header, was)
	}
	return nil
}

// replaceWith makes a new dump the data, once it has been walked.
func (r *restore) replaceWith(ctx context.Context, data *assembled, path string) error {
	dump, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dump.Close()
	content, err := rdb.Walk(contextReader{ctx, dump}, rdb.Options{Now: r.now()})
	if err := cmp.Or(err, verify.Loadable(content)); err != nil {
		return err
	}
	data.content, data.commands = aof.Content{Summary: content, Total: content.Size}, false
	return os.Rename(path, data.path)
}

// expiry is what --ttl does to the data last assembled.
func (r *restore) expiry() (rdb.TTL, error) {
	if r.TTL == rdb.TTLShift && r.result.DataTime.Unix() <= 0 {
		return rdb.TTL{}, errors.New("--ttl shift needs the time of the data, and this dump does not record it; --ttl drop works")
	}
	return rdb.TTL{Mode: r.TTL, By: max(0, r.now().Sub(r.result.DataTime))}, nil
}

func (r *restore) changesTTL() bool { return r.TTL == rdb.TTLShift || r.TTL == rdb.TTLDrop }

// rewriteTTL shifts or drops the expiries of a dump.
func (r *restore) rewriteTTL(ctx context.Context, data *assembled) error {
	ttl, err := r.expiry()
	if err != nil {
		return err
	}
	in, err := os.Open(data.path)
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := os.CreateTemp(filepath.Dir(data.path), ".ttl-")
	if err != nil {
		return err
	}
	if err := errors.Join(rdb.Rewrite(out, contextReader{ctx, in}, ttl), out.Close()); err != nil {
		return fmt.Errorf("--ttl %s: %w", r.TTL, err)
	}
	return r.replaceWith(ctx, data, out.Name())
}

// describe reports what loading the data will take.
func (r *restore) describe(data *assembled) {
	c, result := data.content, &r.result
	result.Modules, result.OldestServer = c.Modules, c.OldestServer()
	if c.Verdict != rdb.Valid {
		r.warn("these are the bytes that were backed up, but they could not be walked (%s): %s", c.Verdict, c.Problem)
	} else if !data.commands {
		result.Keys, result.Expired = &c.Keys, c.Expired
	}
	if r.DryRun && r.changesTTL() {
		result.Expired = 0 // they were counted before the change
	} else if result.Expired > 0 {
		r.warn("%d of %d keys are past their expiry, and the server will drop them as it loads; --ttl shift or drop keeps those that were alive", c.Expired, c.Keys)
	}
	if slots := cluster.Slots(data.manifest.Slots); len(slots) > 0 {
		r.note("This is one shard of a cluster. Its node must own the slots " + slots.String() + ", or it may delete the keys.")
		if result.Replayed > 0 {
			r.warn("those are the slots at the snapshot; any that the node gained later are in the data too, and it must own them as well")
		}
	}
	highest := c.MaxDB
	if n := len(c.Databases); n > 0 {
		highest = max(highest, c.Databases[n-1].Index)
	}
	if r.replay != nil {
		highest = max(highest, r.replay.MaxDB)
	}
	if highest >= 16 {
		r.warn("the server needs `databases %d` or more", highest+1)
	}
}
