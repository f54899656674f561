package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"time"

	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/load"
	"redoubt/internal/repo/catalog"
)

// intoServer restores into a running server or cluster. All of the backup is
// unpacked and authenticated, in a private directory, before the first write.
func (r *restore) intoServer(ctx context.Context) error {
	address, err := r.cfg.Destination(r.Into)
	if err != nil {
		return err
	}
	// Better to hear of a wrong address or password before the download.
	if _, err := primaryAt(ctx, address); err != nil {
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
		dump := load.Dump{Path: data.path, Summary: data.content.Summary, TTL: ttl}
		// In a set, a key of another slot is a stray copy. A lone node's journal may
		// have brought it new slots.
		if r.Shard > 0 {
			dump.Slots = data.manifest.Slots
		}
		dumps = append(dumps, dump)
		size += data.content.Total
	}
	bar := r.env.Progress("restore", size)
	defer bar.Close()
	o := r.Load
	o.DryRun, o.Timeout, o.Now, o.Progress = r.DryRun, r.cfg.SnapshotTimeout, r.now, bar
	primary, err := primaryAt(ctx, address)
	if err != nil {
		return err
	}
	loaded, err := load.Into(ctx, primary, dumps, o)
	if loaded == nil {
		return err
	}
	if selected := loaded.Restored + loaded.Existing + loaded.Expired + int64(loaded.Functions); err == nil && selected == 0 && len(o.Match)+len(o.DBs) > 0 {
		return errors.New("nothing was restored, since no key in the backup fits --match and --db")
	}
	if err == nil && !r.DryRun {
		err = r.outlastFailover(ctx, address, primary, loaded.Cluster)
	}
	for _, warning := range loaded.Warnings {
		r.warn("%s", warning)
	}
	r.result.Into, r.result.Keys, r.result.Expired, r.result.Restored = loaded, &loaded.Restored, loaded.Expired, err == nil && !r.DryRun
	return err
}

// primaryAt is the address itself, or that of its Sentinels' primary.
func primaryAt(ctx context.Context, address conn.Address) (conn.Address, error) {
	server, err := conn.DialSettled(ctx, address)
	if err != nil {
		return address, err
	}
	defer server.Close()
	_, err = server.ReadInfo(ctx)
	return server.Address, err
}

// outlastFailover sees the restored keys to the replicas, and fails if another
// node has been promoted meanwhile: the old primary goes on taking writes for a
// while, and then loses them.
func (r *restore) outlastFailover(ctx context.Context, address, primary conn.Address, isCluster bool) error {
	nodes := []conn.Address{primary}
	if isCluster {
		if layout, err := readLayout(ctx, primary); err == nil {
			nodes = layout.Addresses()
		}
	}
	wait, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	for _, node := range nodes {
		server := conn.Connect(node)
		if err := server.AwaitReplicas(wait); err != nil {
			r.warn("a failover now could lose restored keys: %v", err)
		}
		_ = server.Close() // it was only asked
	}
	now, err := primaryAt(ctx, address)
	if err == nil && now.Addr != primary.Addr {
		err = fmt.Errorf("%s has taken over from %s", now, primary)
	}
	if err != nil {
		return fmt.Errorf("the restored keys may be lost in a failover, so run the restore again: %w", err)
	}
	return nil
}
