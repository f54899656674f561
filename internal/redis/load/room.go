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
	// memoryPerKey is what a server needs for a key beside its name and value.
	memoryPerKey = 48
	// idleMemory is what an empty server uses.
	idleMemory = 1 << 20
	// If a server used more than maxOverhead times the least memory of its keys, the rest was
	// buffers or scripts.
	maxOverhead = 10
)

// leastMemory is about what a key takes in its most compact encoding.
func leastMemory(e *rdb.Entry) int64 { return int64(len(e.Key)) + e.Unpacked + memoryPerKey }

// overheadOf returns how many times their least memory a dump's keys took on the server that saved them.
func overheadOf(s rdb.Summary, least int64) float64 {
	ratio := float64(s.UsedMemory-idleMemory) / float64(max(least, 1))
	return min(max(ratio, 1), maxOverhead)
}

// freeMemory returns how far the node was below its maxmemory before the restore.
func (n *node) freeMemory() int64 {
	return n.before.Int("maxmemory") - n.before.Int("used_memory") + n.before.Int("mem_not_counted_for_evict")
}

func (n *node) lacksMemory() bool {
	hasLimit := n.before.Int("maxmemory") > 0
	return hasLimit && n.share.memory > max(n.freeMemory(), 0)
}

// checkMemory fails if a node would exceed its maxmemory, at which it evicts keys or
// refuses writes.
func (j *job) checkMemory(ctx context.Context) error {
	if !slices.ContainsFunc(j.target.nodes, (*node).lacksMemory) {
		return nil
	}
	// Keys that exist need no more memory, as when a restore is run again.
	discountExisting := func(n *node, _ int, q *request) {
		if q.exists {
			n.share.memory -= q.memory
		}
	}
	p := newPipeline(j.target, sendMode{existsOnly: true}, discountExisting)
	if _, err := j.streamKeys(ctx, p, nil); err != nil && !conn.IsHidden(err) {
		return err
	}
	for _, n := range j.target.nodes {
		if n.lacksMemory() {
			return n.memoryError()
		}
	}
	return nil
}

func (n *node) memoryError() error {
	consequence := "refuse writes"
	if policy := n.before["maxmemory_policy"]; policy != "noeviction" {
		consequence = "evict keys (" + policy + ")"
	}
	return fmt.Errorf("the keys need about %s on %s, which has %s left below its maxmemory and would %s; "+
		"raise maxmemory, or restore less with --match",
		human.Size(n.share.memory), n.Address, human.Size(n.freeMemory()), consequence)
}

// freeDisk returns the free space in the server's directory, if that directory is on this machine.
func (n *node) freeDisk() (free int64, visible bool) {
	dir := n.settings["dir"]
	if _, err := os.Stat(dir); err != nil || !n.Address.IsLocal() {
		return 0, false
	}
	space, err := disk.SpaceAt(dir)
	return space.Free, err == nil
}

// checkRoomForKeys fails if a server that writes to its disk has no room there for its share.
func (n *node) checkRoomForKeys() error {
	free, visible := n.freeDisk()
	if !visible || !n.persists() {
		return nil
	}
	if free < n.share.bytes {
		return fmt.Errorf("the disk of %s has %s free, too little for the %s to be restored, "+
			"and after a failed save Redis refuses writes; free some space",
			n.Address, human.Size(free), human.Size(n.share.bytes))
	}
	return nil
}

// checkRoomToSave refuses a save that may not fit.
func (n *node) checkRoomToSave(now conn.Info) error {
	free, visible := n.freeDisk()
	if !visible {
		return nil
	}
	dumpPath := filepath.Join(n.settings["dir"], n.settings["dbfilename"])
	oldKeysBytes := source.SaveSize(dumpPath, n.before)
	newKeysBytes := n.share.bytes * 5 / 4
	need := min(now.Int("used_memory"), oldKeysBytes+newKeysBytes)
	if free < need {
		return fmt.Errorf("its disk has %s free and a save may need %s, and after a failed one Redis refuses writes; "+
			"free some space, then run BGSAVE", human.Size(free), human.Size(need))
	}
	return nil
}
