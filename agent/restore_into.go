package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"

	"redoubt/internal/catalog"
	"redoubt/internal/load"
	"redoubt/internal/source"
)

// intoServer restores into a running server or cluster. All of the backup is
// unpacked and authenticated, in a private directory, before the first write.
func (r *restore) intoServer(ctx context.Context) error {
	address, err := r.cfg.Destination(r.Into)
	if err != nil {
		return err
	}
	server, err := source.Dial(ctx, address)
	if err != nil {
		return err
	}
	defer server.Close()
	// Better to hear of a wrong address or password before the download.
	if _, err := server.ReadInfo(ctx); err != nil {
		return err
	}
	shards, size := []int{r.Shard}, int64(0)
	if !r.loose {
		m, err := r.pick(ctx)
		if err != nil {
			return err
		}
		if size = m.Plain.Size; m.Kind == catalog.KindCluster && r.Shard == 0 {
			shards = nil
			for _, part := range m.Shards {
				shards = append(shards, part.Shard)
			}
		}
	}
	dir, err := r.privateDir(size, r.workPath(), os.TempDir())
	if err != nil {
		return err
	}
	defer dir.Close()

	var dumps []load.Dump
	size = 0
	for _, r.Shard = range shards {
		data, err := r.assemble(ctx, dir.File("shard"+strconv.Itoa(r.Shard)))
		if err != nil {
			return err
		}
		if data.commands {
			if err := r.convert(ctx, data); err != nil {
				return fmt.Errorf("the data is an AOF, and could not be made into a dump: %w", err)
			}
		}
		ttl, err := r.expiry()
		if err != nil {
			return err
		}
		dumps = append(dumps, load.Dump{Path: data.path, Summary: data.content.Summary, TTL: ttl, Slots: data.manifest.Slots})
		size += data.content.Total
	}
	bar := r.env.Progress("restore", size)
	defer bar.Close()
	o := r.Load
	o.DryRun, o.Timeout, o.Now, o.Progress = r.DryRun, r.cfg.SnapshotTimeout, r.now, bar
	loaded, err := load.Into(ctx, server.Address, dumps, o)
	if loaded == nil {
		return errors.Join(err, ctx.Err())
	}
	for _, warning := range loaded.Warnings {
		r.warn("%s", warning)
	}
	r.result.Into, r.result.Keys, r.result.Expired, r.result.Restored = loaded, &loaded.Restored, loaded.Expired, err == nil && !r.DryRun
	return err
}
