package load

import (
	"context"
	"fmt"
	"hash/maphash"
	"io"
	"os"
	"slices"

	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/cluster"
)

// export runs x over one dump.
func (j *job) export(ctx context.Context, dump int, x rdb.Export, progress io.Writer) error {
	f, err := os.Open(j.dumps[dump].Path)
	if err != nil {
		return err
	}
	defer f.Close()
	var r io.Reader = interruptible{ctx, f}
	if progress != nil {
		r = io.TeeReader(r, progress)
	}
	x.TTL, x.Loads = j.dumps[dump].TTL, j.target.loads
	return x.Run(r)
}

type interruptible struct {
	ctx context.Context
	r   io.Reader
}

func (i interruptible) Read(p []byte) (int, error) {
	if err := context.Cause(i.ctx); err != nil {
		return 0, err
	}
	return i.r.Read(p)
}

func (j *job) selects(dump int, e *rdb.Entry) bool {
	if _, chosen := j.DBs[e.DB]; !chosen && len(j.DBs) > 0 {
		return false
	}
	if slots := j.dumps[dump].Slots; slots != nil && !slots.Has(cluster.Slot(e.Key)) {
		return false
	}
	return len(j.globs) == 0 || slices.ContainsFunc(j.globs, func(g glob) bool { return g.matches(e.Key) })
}

func (j *job) hasExpired(e *rdb.Entry) bool {
	return e.Expires && e.ExpiryMS <= max(0, j.Now().UnixMilli())
}

func (j *job) destination(db int) int {
	if to, ok := j.DBs[db]; ok {
		return to
	}
	return db
}

// finalName is valid until the next call.
func (j *job) finalName(e *rdb.Entry) []byte {
	if j.Prefix == "" {
		return e.Key
	}
	j.name = append(append(j.name[:0], j.Prefix...), e.Key...)
	return j.name
}

// An origin is a set of keys whose names all differ: one database of a dump, or
// of all the dumps that have slots of their own.
type origin struct{ dump, db int }

func (j *job) originOf(dump, db int) origin {
	if j.dumps[dump].Slots != nil {
		dump = -1
	}
	return origin{dump, db}
}

// hashesPerPass bounds the memory of checkClashes; more keys take more passes.
const hashesPerPass = 2 << 20

// checkClashes fails if two keys would get one name in one database.
func (j *job) checkClashes(ctx context.Context, perPass int64) error {
	origins, keys := map[int]int{}, int64(0)
	for o := range j.found.origins {
		origins[j.destination(o.db)]++
	}
	for o, n := range j.found.origins {
		if origins[j.destination(o.db)] > 1 {
			keys += n
		}
	}
	seed := maphash.MakeSeed()
	eachHash := func(visit func(e *rdb.Entry, hash uint64)) (err error) {
		for i := 0; i < len(j.dumps) && err == nil; i++ {
			err = j.export(ctx, i, rdb.Export{Want: func(e *rdb.Entry) bool {
				if db := j.destination(e.DB); origins[db] > 1 && j.selects(i, e) && !j.hasExpired(e) {
					visit(e, maphash.Bytes(seed, e.Key)+uint64(db))
				}
				return false
			}}, nil)
		}
		return err
	}
	passes := uint64((keys + perPass - 1) / perPass)
	hashes := make([]uint64, 0, min(keys, perPass+perPass/50))
	for pass := range passes {
		hashes = hashes[:0]
		if err := eachHash(func(_ *rdb.Entry, hash uint64) {
			if hash%passes == pass {
				hashes = append(hashes, hash)
			}
		}); err != nil {
			return err
		}
		slices.Sort(hashes)
		for i := 1; i < len(hashes); i++ {
			if hashes[i] != hashes[i-1] {
				continue
			}
			var key string
			var dbs []int
			if err := eachHash(func(e *rdb.Entry, hash uint64) {
				if hash == hashes[i] {
					key, dbs = string(e.Key), append(dbs, e.DB)
				}
			}); err != nil {
				return err
			}
			if len(dbs) > 1 { // unless it has expired meanwhile
				return fmt.Errorf("the key %.200q is in the databases %v of the backup, which would overwrite each other in database %d; restore them one at a time with different prefixes, or leave such keys out with --match",
					key, dbs, j.destination(dbs[0]))
			}
		}
	}
	return nil
}
