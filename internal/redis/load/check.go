package load

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/human"
	"redoubt/internal/redis/conn"
)

// A survey is what one reading of the dumps tells before anything is written.
type survey struct {
	origins   map[origin]int64  // counts of keys to send
	modules   map[string]string // why each data type cannot go, if so
	maxBulk   int64             // the largest value that every node takes
	libraries []library
	// By dump: the largest payload, and its server's memory over leastMemory.
	largest  []int64
	overhead []float64
}

// A share is what one node is to get.
type share struct {
	keys, bytes, memory int64
	firstKey            []byte
}

// prepare makes every check that can be made without writing.
func (j *job) prepare(ctx context.Context, to conn.Address) error {
	if err := j.target.discover(ctx, to); err != nil {
		return err
	}
	flavor, version := j.target.nodes[0].before.Release()
	j.result.Server, j.result.Cluster = flavor+" "+version, j.target.owners != nil
	j.found = survey{origins: map[origin]int64{}, modules: map[string]string{}, maxBulk: math.MaxInt64}
	for _, n := range j.target.nodes {
		j.found.maxBulk = min(j.found.maxBulk, n.maxBulk)
	}
	for i := range j.dumps {
		if err := j.survey(ctx, i); err != nil {
			return err
		}
	}
	for _, n := range j.target.nodes {
		if err := j.checkNode(ctx, n); err != nil {
			return err
		}
	}
	if err := j.checkLibraries(ctx); err != nil {
		return err
	}
	if err := j.checkClashes(ctx, hashesPerPass); err != nil {
		return err
	}
	if len(j.found.origins) == 0 && j.result.Failed == 0 {
		j.result.warn("the backup has no key that is selected and has not expired")
	}
	return j.checkMemory(ctx)
}

func (j *job) survey(ctx context.Context, dump int) error {
	var total, largest int64
	memory := map[*node]int64{}
	x := rdb.Export{Measure: true}
	x.Key = func(e *rdb.Entry) error {
		total += leastMemory(e)
		if !j.selects(dump, e) || j.hasExpired(e) {
			return nil
		}
		key := j.finalName(e)
		if reason := j.obstacle(key, e); reason != "" {
			j.result.fail(e.DB, e.Key, reason)
			return nil
		}
		n := j.target.owner(key)
		if n.share.keys++; n.share.keys == 1 {
			n.share.firstKey = bytes.Clone(key)
		}
		n.share.bytes += int64(len(key)) + e.Size
		memory[n] += leastMemory(e)
		largest = max(largest, e.Size)
		j.found.origins[j.originOf(dump, e.DB)]++
		return nil
	}
	x.ModuleData = func(name string) {
		j.result.warn("the module data %s belongs to no key and is not restored; if it defines search indexes, create them again", name)
	}
	if j.wantsLibraries() {
		x.Library = j.addLibrary
	}
	if err := j.export(ctx, dump, x, nil); err != nil {
		return err
	}
	overhead := overheadOf(j.dumps[dump].Summary, total)
	for n, least := range memory {
		n.share.memory += int64(float64(least) * overhead)
	}
	j.found.largest, j.found.overhead = append(j.found.largest, largest), append(j.found.overhead, overhead)
	return nil
}

// obstacle says why a key cannot be sent, if so.
func (j *job) obstacle(key []byte, e *rdb.Entry) string {
	if e.Problem != "" {
		return e.Problem
	}
	if e.Module != "" {
		if _, asked := j.found.modules[e.Module]; !asked {
			j.found.modules[e.Module] = j.missingModule(e.Module)
		}
		if reason := j.found.modules[e.Module]; reason != "" {
			return reason
		}
	}
	if size := e.Size + int64(len(key)); size > j.found.maxBulk {
		return fmt.Sprintf("it has %s, and the server takes at most %s; raise proto-max-bulk-len and client-query-buffer-limit", human.Size(size), human.Size(j.found.maxBulk))
	}
	return ""
}

func (j *job) checkNode(ctx context.Context, n *node) error {
	if n.settings == nil {
		j.result.warn("%s hides CONFIG GET, so its limits are taken to be the defaults, and its persistence settings and free disk space are unknown", n.Address)
	}
	if time.Until(time.UnixMicro(n.before.Int("server_time_usec"))) > time.Minute {
		j.result.warn("the clock of %s is more than a minute ahead of ours, so keys will expire early there", n.Address)
	}
	if err := j.checkDatabases(ctx, n); err != nil || n.share.keys == 0 {
		return err
	}
	// Without a payload this cannot write, but it meets all that would stop a write.
	err := n.Do(ctx, "RESTORE", n.share.firstKey, 0, "").Err()
	switch {
	case hasPrefix(err, "NOPERM") && strings.Contains(err.Error(), "key"):
		return fmt.Errorf("the Redis user may not write the key %.200q on %s; add a pattern such as ~* to its ACL, or use --match", n.share.firstKey, n.Address)
	case hasPrefix(err, "DUMP payload", "BUSYKEY"), isRedirect(err):
	case hasPrefix(err, "BUSY ", "TRYAGAIN"): // sending waits for these to pass
	case err != nil:
		return n.explainWrite("RESTORE", err)
	}
	if free, visible := n.freeDisk(); visible && n.persists() && free < n.share.bytes {
		return fmt.Errorf("the disk of %s has %s free, too little for the %s to be restored, and after a failed save Redis refuses writes; free some space",
			n.Address, human.Size(free), human.Size(n.share.bytes))
	}
	return nil
}

// checkDatabases tries the highest and lowest, which works where CONFIG is hidden.
func (j *job) checkDatabases(ctx context.Context, n *node) error {
	from := map[int]int{}
	for o := range j.found.origins {
		from[j.destination(o.db)] = o.db
	}
	if len(from) == 0 {
		return nil
	}
	dbs := slices.Sorted(maps.Keys(from))
	for _, db := range []int{dbs[0], dbs[len(dbs)-1]} {
		switch _, err := n.connect(ctx, db); {
		case err == nil:
		case !isRefusal(err) || conn.IsHidden(err):
			return err
		case j.result.Cluster:
			return fmt.Errorf("the backup has keys in database %d, and the cluster has no database %d; map it to database 0, or leave it out, with --db: %w", from[db], db, err)
		default:
			return fmt.Errorf("the backup has keys in database %d, and the server has no database %d; raise its setting databases, or map or leave it out with --db: %w", from[db], db, err)
		}
	}
	return nil
}
