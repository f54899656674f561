package load

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"redoubt/internal/disk"
	"redoubt/internal/format/rdb"
	"redoubt/internal/human"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
)

const (
	memoryPerKey = 48
	idleMemory   = 1 << 20 // what an empty server uses
	// Beyond this, a server's memory was buffers or scripts rather than keys.
	maxOverhead = 10
)

// leastMemory is about what a key takes in its most compact encoding.
func leastMemory(e *rdb.Entry) int64 { return int64(len(e.Key)) + e.Unpacked + memoryPerKey }

// overheadOf scales leastMemory by what the keys took on the server that saved them.
func overheadOf(s rdb.Summary, least int64) float64 {
	return min(max(float64(s.UsedMemory-idleMemory)/float64(max(least, 1)), 1), maxOverhead)
}

func (n *node) freeMemory() int64 {
	return n.before.Int("maxmemory") - n.before.Int("used_memory") + n.before.Int("mem_not_counted_for_evict")
}

func (n *node) isTooSmall() bool {
	return n.before.Int("maxmemory") > 0 && n.share.memory > max(n.freeMemory(), 0)
}

// checkMemory fails if a node would pass its maxmemory, where it evicts keys or
// refuses writes.
func (j *job) checkMemory(ctx context.Context) error {
	if !slices.ContainsFunc(j.target.nodes, (*node).isTooSmall) {
		return nil
	}
	// Keys that exist take no more room, as when a restore is run again.
	p := newPipeline(j.target, true, false, func(n *node, _ int, q *request) {
		if q.exists {
			n.share.memory -= q.memory
		}
	})
	if _, err := j.stream(ctx, p, nil); err != nil && !conn.IsHidden(err) {
		return err
	}
	i := slices.IndexFunc(j.target.nodes, (*node).isTooSmall)
	if i < 0 {
		return nil
	}
	n, outcome := j.target.nodes[i], "refuse writes"
	if policy := n.before["maxmemory_policy"]; policy != "noeviction" {
		outcome = "evict keys (" + policy + ")"
	}
	return fmt.Errorf("the keys need about %s on %s, which has %s left below its maxmemory and would %s; raise maxmemory, or restore less with --match",
		human.Size(n.share.memory), n.Address, human.Size(n.freeMemory()), outcome)
}

// freeDisk measures the server's directory, if that is on this machine.
func (n *node) freeDisk() (free int64, visible bool) {
	if _, err := os.Stat(n.settings["dir"]); err != nil || !n.Address.IsLocal() {
		return 0, false
	}
	space, err := disk.SpaceAt(n.settings["dir"])
	return space.Free, err == nil
}

// checkRoomToSave refuses a save that may not fit.
func (n *node) checkRoomToSave(now conn.Info) error {
	free, visible := n.freeDisk()
	if !visible {
		return nil
	}
	others := source.SaveSize(filepath.Join(n.settings["dir"], n.settings["dbfilename"]), n.before)
	if need := min(now.Int("used_memory"), others+n.share.bytes*5/4); free < need {
		return fmt.Errorf("its disk has %s free and a save may need %s, and after a failed one Redis refuses writes; free some space, then run BGSAVE", human.Size(free), human.Size(need))
	}
	return nil
}
