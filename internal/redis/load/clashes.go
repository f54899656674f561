package load

import (
	"context"
	"fmt"
	"hash/maphash"
	"slices"

	"redoubt/internal/format/rdb"
)

// A keyspace is a set of keys whose names all differ. It is one database of a dump, or
// one database of all the dumps that have slots of their own.
type keyspace struct{ dump, db int }

// allShards stands for the dump in a keyspace that spans the dumps of a cluster.
const allShards = -1

func (j *job) keyspaceOf(dump, db int) keyspace {
	if j.dumps[dump].Slots != nil {
		return keyspace{allShards, db}
	}
	return keyspace{dump, db}
}

// hashesPerPass limits the memory of checkClashes. More keys take more passes over the dumps.
const hashesPerPass = 2 << 20

// checkClashes fails if two keys would get the same name in the same database. It looks
// for equal hashes, and each pass over the dumps collects about perPass hashes.
func (j *job) checkClashes(ctx context.Context, perPass int64) error {
	search := j.newClashSearch()
	passes := uint64((search.keys + perPass - 1) / perPass)
	// The hashes do not divide evenly among the passes, so there is room for 2% more.
	hashes := make([]uint64, 0, min(search.keys, perPass+perPass/50))
	for pass := range passes {
		hashes = hashes[:0]
		err := search.eachHash(ctx, func(_ *rdb.Entry, hash uint64) {
			if hash%passes == pass {
				hashes = append(hashes, hash)
			}
		})
		if err != nil {
			return err
		}
		slices.Sort(hashes)
		for i := 1; i < len(hashes); i++ {
			if hashes[i] != hashes[i-1] {
				continue
			}
			if err := search.reportClash(ctx, hashes[i]); err != nil {
				return err
			}
		}
	}
	return nil
}

// A clashSearch looks at the keys that go to a database into which several keyspaces are merged.
type clashSearch struct {
	job  *job
	seed maphash.Seed
	// keyspacesIn counts the keyspaces that go to each database of the server.
	keyspacesIn map[int]int
	// keys counts the keys to look at.
	keys int64
}

func (j *job) newClashSearch() *clashSearch {
	s := &clashSearch{job: j, seed: maphash.MakeSeed(), keyspacesIn: map[int]int{}}
	for space := range j.survey.keyCounts {
		s.keyspacesIn[j.destination(space.db)]++
	}
	for space, keys := range j.survey.keyCounts {
		if s.isMerged(j.destination(space.db)) {
			s.keys += keys
		}
	}
	return s
}

func (s *clashSearch) isMerged(db int) bool { return s.keyspacesIn[db] > 1 }

// eachHash reads all dumps, and gives visit each key with a hash of its name and its destination.
func (s *clashSearch) eachHash(ctx context.Context, visit func(e *rdb.Entry, hash uint64)) error {
	j := s.job
	for dump := range j.dumps {
		// Want sees each name. It refuses every key, so that no payload is built.
		want := func(e *rdb.Entry) bool {
			db := j.destination(e.DB)
			if s.isMerged(db) && j.wants(dump, e) {
				visit(e, maphash.Bytes(s.seed, e.Key)+uint64(db))
			}
			return false
		}
		if err := j.export(ctx, dump, rdb.Export{Want: want}, nil); err != nil {
			return err
		}
	}
	return nil
}

// reportClash finds the keys behind a hash that occurred twice, and returns an error that
// names them. It returns nil if the clash is gone because a key has expired meanwhile.
func (s *clashSearch) reportClash(ctx context.Context, repeated uint64) error {
	var key string
	var dbs []int
	err := s.eachHash(ctx, func(e *rdb.Entry, hash uint64) {
		if hash == repeated {
			key = string(e.Key)
			dbs = append(dbs, e.DB)
		}
	})
	if err != nil {
		return err
	}
	if len(dbs) < 2 {
		return nil
	}
	return fmt.Errorf("the key %.200q is in the databases %v of the backup, which would overwrite each other in database %d; "+
		"restore them one at a time with different prefixes, or leave such keys out with --exclude",
		key, dbs, s.job.destination(dbs[0]))
}
