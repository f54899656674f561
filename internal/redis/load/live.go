package load

import (
	"context"
	"slices"

	"redoubt/internal/redis/conn"
)

// largeLiveValue is the memory above which freeing a value may block a server for milliseconds.
const largeLiveValue = 4 << 20

// A liveKey is a key on the server, by its database in the dump and its final name.
type liveKey struct {
	db   int
	name string
}

func (n *node) hasKeys() bool {
	keys, _ := n.before.Keys()
	return keys > 0
}

// blocksToReplace reports whether RESTORE may have to free a large value at once.
func (n *node) blocksToReplace() bool {
	return n.hasKeys() && n.settings["lazyfree-lazy-server-del"] != "yes"
}

// lookAtLiveKeys asks about the keys that the restore will find on the server, where that matters.
// It corrects each node's share of memory, and notes the large values that will be replaced.
func (j *job) lookAtLiveKeys(ctx context.Context) error {
	lacksMemory := slices.ContainsFunc(j.target.nodes, (*node).lacksMemory)
	mayBlock := slices.ContainsFunc(j.target.nodes, (*node).blocksToReplace)
	if j.Replace && (lacksMemory || mayBlock) {
		err := j.measureLiveKeys(ctx)
		if !conn.IsHidden(err) {
			return err
		}
		j.result.warn("the sizes of live values are unknown, so replacing a large one may block the server: %v", err)
	}
	if !lacksMemory {
		return nil
	}
	// Keys that exist need no more memory, as when a restore is run again. If they do, the restore stops in time.
	discountExisting := func(n *node, _ int, q *request) {
		if q.exists {
			n.share.memory -= q.memory
		}
	}
	_, err := j.streamKeys(ctx, newPipeline(j.target, askExists, discountExisting), nil)
	if conn.IsHidden(err) {
		return nil
	}
	return err
}

func (j *job) measureLiveKeys(ctx context.Context) error {
	note := func(n *node, db int, q *request) {
		// The estimate of the new value includes the server's tables, which MEMORY USAGE leaves out.
		n.share.memory -= q.liveMemory * 5 / 4
		if q.liveMemory > largeLiveValue && n.blocksToReplace() {
			j.survey.largeLiveKeys[liveKey{db, string(q.key)}] = true
		}
	}
	_, err := j.streamKeys(ctx, newPipeline(j.target, askMemory, note), nil)
	return err
}

func (j *job) replacesLargeValue(db int, key []byte) bool {
	return len(j.survey.largeLiveKeys) > 0 && j.survey.largeLiveKeys[liveKey{db, string(key)}]
}
