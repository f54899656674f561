package load

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"redoubt/internal/redis/conn"
)

const (
	// maxReplicaLag is how many bytes a replica may fall behind, however high the server's limit is.
	maxReplicaLag = 32 << 20
	// stuckAfter is longer than the default repl-timeout, after which a server drops a dead replica itself.
	stuckAfter = 90 * time.Second
)

// A replicaLimit has the sizes of a replica's buffer at which a server drops the replica. Zero means no limit.
type replicaLimit struct{ hard, soft int64 }

// parseReplicaLimit reads the setting client-output-buffer-limit. It gives the defaults if the setting is hidden.
func parseReplicaLimit(setting string) replicaLimit {
	// Each class of clients has a name, two sizes and a time.
	for class := range slices.Chunk(strings.Fields(setting), 4) {
		if len(class) == 4 && (class[0] == "slave" || class[0] == "replica") {
			hard, _ := strconv.ParseInt(class[1], 10, 64)
			soft, _ := strconv.ParseInt(class[2], 10, 64)
			return replicaLimit{hard: hard, soft: soft}
		}
	}
	return replicaLimit{hard: 256 << 20, soft: 64 << 20}
}

// allowedLag leaves half of the limit for the writes of other clients.
func (l replicaLimit) allowedLag() int64 {
	allowed := int64(maxReplicaLag)
	for _, limit := range []int64{l.hard, l.soft} {
		if limit > 0 {
			allowed = min(allowed, limit/2)
		}
	}
	return allowed
}

// bytesToSend is how much the replicas can be sent now. It is 0 while they should catch up.
func (l replicaLimit) bytesToSend(now conn.Info) int64 {
	allowed := l.allowedLag()
	lag := worstLag(now)
	if lag > allowed/2 {
		return 0
	}
	return max(allowed-lag, 1)
}

// largestCommand is the size above which one command may make the server drop its replicas.
func (l replicaLimit) largestCommand() (size int64, limited bool) {
	return l.hard - l.allowedLag()/2, l.hard > 0
}

// worstLag bounds the bytes that the server holds for its slowest replica. It includes clients that
// pose as replicas, such as a journal's follower, since the same limit drops them.
func worstLag(now conn.Info) (worst int64) {
	// This field has the replicas' buffers, but for the part that they share with the backlog.
	const bufferField = "mem_not_counted_for_evict"
	_, showsBuffers := now[bufferField]
	beyondBacklog := now.Int(bufferField)
	for _, r := range now.Replicas() {
		lag := now.Int("master_repl_offset") - r.Offset
		switch {
		case r.Offset == 0 && !r.IsReal():
			// This client does not tell how far it is, and never will.
			lag = beyondBacklog
		case showsBuffers:
			// A replica tells its offset only once a second, so the buffers give a closer bound.
			lag = min(lag, beyondBacklog+now.Int("repl_backlog_size"))
		}
		worst = max(worst, lag)
	}
	return worst
}

func isSyncing(r conn.Replica) bool { return !r.Online || r.IsReal() && r.Offset == 0 }

func countReplicas(i conn.Info) (count int) {
	for _, r := range i.Replicas() {
		if r.IsReal() {
			count++
		}
	}
	return count
}

// A replicaWatch tells a slow replica from one that is stuck.
type replicaWatch struct {
	lag     int64
	movedAt time.Time
}

// isStuck takes the next INFO of a wait, and reports whether the lag has not shrunk for a long time.
func (w *replicaWatch) isStuck(now conn.Info) bool {
	lag := worstLag(now)
	shrunk := lag < w.lag
	w.lag = lag
	if w.movedAt.IsZero() || shrunk || slices.ContainsFunc(now.Replicas(), isSyncing) {
		w.movedAt = time.Now()
	}
	return time.Since(w.movedAt) > stuckAfter
}

func (n *node) stuckReplicaError() error {
	return fmt.Errorf("a replica of %s has not caught up for %s, and more writes would make the server drop it; "+
		"see INFO replication, and repair or detach that replica", n.Address, stuckAfter)
}
