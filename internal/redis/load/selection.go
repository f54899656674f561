package load

import (
	"bytes"
	"context"
	"io"
	"os"
	"slices"

	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/cluster"
)

// export runs x over the dump with that index. progress may be nil.
func (j *job) export(ctx context.Context, dump int, x rdb.Export, progress io.Writer) error {
	f, err := os.Open(j.dumps[dump].Path)
	if err != nil {
		return err
	}
	defer f.Close()
	var r io.Reader = contextReader{ctx, f}
	if progress != nil {
		r = io.TeeReader(r, progress)
	}
	x.TTL = j.dumps[dump].TTL
	x.Loads = j.target.loads
	return x.Run(r)
}

// contextReader fails once its context has ended.
type contextReader struct {
	ctx context.Context
	r   io.Reader
}

func (c contextReader) Read(p []byte) (int, error) {
	if err := context.Cause(c.ctx); err != nil {
		return 0, err
	}
	return c.r.Read(p)
}

// selects reports whether a key passes the filters on databases, slots and names.
func (j *job) selects(dump int, e *rdb.Entry) bool {
	if _, chosen := j.DBs[e.DB]; !chosen && len(j.DBs) > 0 {
		return false
	}
	if slots := j.dumps[dump].Slots; slots != nil && !slots.Has(cluster.Slot(e.Key)) {
		return false
	}
	matched := len(j.matches) == 0 || anyMatches(j.matches, e.Key)
	if !matched || anyMatches(j.excludes, e.Key) {
		return false
	}
	// Without its expiry, which --ttl may drop, such a key would stay for ever.
	if bytes.HasPrefix(e.Key, []byte(temporaryPrefix)) {
		j.result.warn("the backup was taken during another restore; that restore's unfinished %s* keys are left out", temporaryPrefix)
		return false
	}
	return true
}

func compileGlobs(patterns []string) (globs []glob) {
	for _, pattern := range patterns {
		globs = append(globs, compileGlob(pattern))
	}
	return globs
}

func anyMatches(globs []glob, key []byte) bool {
	return slices.ContainsFunc(globs, func(g glob) bool { return g.matches(key) })
}

// hasEmptied reports whether a hash that has been read has only fields that have expired.
func (j *job) hasEmptied(e *rdb.Entry) bool {
	return e.EmptyAtMS > 0 && e.EmptyAtMS <= j.Now().UnixMilli()
}

func (j *job) hasExpired(e *rdb.Entry) bool {
	return e.Expires && e.ExpiryMS <= max(0, j.Now().UnixMilli())
}

// wants reports whether a key is selected and has not expired.
func (j *job) wants(dump int, e *rdb.Entry) bool { return j.selects(dump, e) && !j.hasExpired(e) }

// destination returns the server's database for a database of the dump.
func (j *job) destination(db int) int {
	if to, ok := j.DBs[db]; ok {
		return to
	}
	return db
}

// finalName returns the key's name on the server. The result is valid until the next call.
func (j *job) finalName(e *rdb.Entry) []byte {
	if j.Prefix == "" {
		return e.Key
	}
	j.nameBuffer = append(j.nameBuffer[:0], j.Prefix...)
	j.nameBuffer = append(j.nameBuffer, e.Key...)
	return j.nameBuffer
}
