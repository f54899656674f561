package load

import (
	"fmt"
	"math"
	"math/bits"

	"redoubt/internal/format/rdb"
	"redoubt/internal/human"
	"redoubt/internal/redis/conn"
)

const (
	// memoryPerKey is what a server needs for a key beside its name and value.
	memoryPerKey = 48
	// idleMemory is what an empty server uses.
	idleMemory = 1 << 20
	// If a server used more than maxOverhead times the least memory of its keys, the rest was
	// buffers or scripts.
	maxOverhead = 10
	// A full hash table gets a new table of twice its size, which takes this much for each entry.
	tableBytesPerEntry = 16
)

// leastMemory is about what a key takes in its most compact encoding.
func leastMemory(e *rdb.Entry) int64 { return int64(len(e.Key)) + e.Unpacked + memoryPerKey }

// overheadOf returns how many times their least memory a dump's keys took on the server that saved them.
func overheadOf(s rdb.Summary, least int64) float64 {
	ratio := float64(s.UsedMemory-idleMemory) / float64(max(least, 1))
	return min(max(ratio, 1), maxOverhead)
}

// freeMemory returns how far a server is below its maxmemory.
func freeMemory(i conn.Info) int64 {
	return i.Int("maxmemory") - i.Int("used_memory") + i.Int("mem_not_counted_for_evict")
}

func (n *node) lacksMemory() bool {
	hasLimit := n.before.Int("maxmemory") > 0
	return hasLimit && n.share.memory > max(freeMemory(n.before), 0)
}

// checkMemory fails if a node would exceed its maxmemory, at which it evicts keys or
// refuses writes.
func (j *job) checkMemory() error {
	for _, n := range j.target.nodes {
		if n.lacksMemory() {
			return fmt.Errorf("the keys need about %s on %s, which has %s left below its maxmemory and would %s; "+
				"raise maxmemory, or restore less with --match",
				human.Size(n.share.memory), n.Address, human.Size(max(freeMemory(n.before), 0)), whenFull(n.before))
		}
		if cost := n.share.largestWholeCost; cost > max(memoryToUse(n.before, 0), 0) {
			return fmt.Errorf("a large value must go in one command, which needs about %s for a moment, but %w",
				human.Size(cost), n.nearlyFullError(n.before))
		}
	}
	return nil
}

// whenFull says what a server does at its maxmemory.
func whenFull(i conn.Info) string {
	if policy := i["maxmemory_policy"]; policy != "noeviction" {
		return "evict keys (" + policy + ")"
	}
	return "refuse writes"
}

// memoryToUse returns the memory that writes to db may take now. It leaves a reserve for the server's own clients.
func memoryToUse(now conn.Info, db int) int64 {
	const leastReserve, mostReserve = 256 << 10, 64 << 20
	limit := now.Int("maxmemory")
	if limit == 0 {
		return math.MaxInt64
	}
	free := freeMemory(now)
	usable := free - min(max(limit/100, leastReserve), mostReserve)
	mostNewKeys := min(usable/2, maxCreditMemory) / leastCost
	keys, expiring := now.KeysIn(db)
	for _, entries := range []int64{keys, expiring} {
		// A server puts off a growth that does not fit.
		if growth := tableGrowth(entries, mostNewKeys); growth <= free {
			usable -= growth
		}
	}
	return usable
}

// tableGrowth is the memory that a hash table takes at once if it fills up with that many more entries.
func tableGrowth(entries, more int64) int64 {
	size := int64(1) << bits.Len64(uint64(max(entries-1, 0)))
	if entries+more < size {
		return 0
	}
	return size * tableBytesPerEntry
}

func (n *node) nearlyFullError(now conn.Info) error {
	return fmt.Errorf("%s has only %s left below its maxmemory, and more keys could make it %s; "+
		"raise its maxmemory, or restore less with --match", n.Address, human.Size(max(freeMemory(now), 0)), whenFull(now))
}

func (n *node) evictedSinceStart(now conn.Info) int64 {
	return now.Int("evicted_keys") - n.before.Int("evicted_keys")
}

func (n *node) checkNoEvictions(now conn.Info) error {
	if evicted := n.evictedSinceStart(now); evicted > 0 {
		return fmt.Errorf("%s evicted %d keys, restored or its own, to stay below its maxmemory; "+
			"raise that and run the restore again", n.Address, evicted)
	}
	return nil
}
