package load

import (
	"context"
	"fmt"
	"time"

	"redoubt/internal/redis/conn"
)

const (
	// A node's health is read again after this many bytes, or this much memory, or this long.
	maxCreditBytes  = 16 << 20
	maxCreditMemory = 64 << 20
	creditLifetime  = time.Second
)

// A cost is the most that some writes can take from a node.
type cost struct {
	// bytes is what the writes add to the stream that replicas get.
	bytes int64
	// memory is what the writes add to the memory that counts against maxmemory.
	memory int64
}

// leastCost is the memory that costOf allows for the smallest write.
const leastCost = 512

// costOf bounds the cost of sending that many bytes, which unpack to unpacked bytes in that many parts.
func costOf(bytes, unpacked, parts int64) cost {
	const (
		commandBytes  = 64
		memoryPerPart = 128
		// The bytes lie in the connection's buffer, in the parsed command, and in the replication backlog.
		copies = 3
	)
	// An allocator rounds a size up by at most a quarter.
	value := unpacked*5/4 + parts*memoryPerPart
	return cost{bytes: bytes + commandBytes, memory: leastCost + value + copies*bytes}
}

// A credit is what a node may be sent before its health must be read again.
type credit struct {
	cost
	until time.Time
}

func (c *credit) covers(need cost) bool {
	return need.bytes <= c.bytes && need.memory <= c.memory && time.Now().Before(c.until)
}

func (c *credit) spend(need cost) {
	c.bytes -= need.bytes
	c.memory -= need.memory
}

// renewCredit waits until the node can take a write to db without harm, and fails if it never will.
// No write may be in flight. meanwhile is called again and again during a wait.
func (t *target) renewCredit(ctx context.Context, n *node, db int, need cost, meanwhile func() error) error {
	began := time.Now()
	var replicas replicaWatch
	for {
		now, err := t.ready(ctx, n.Server)
		if err != nil {
			return err
		}
		if err := n.checkNoEvictions(now); err != nil {
			return err
		}
		memory := memoryToUse(now, db)
		bytes := n.replicaLimit.bytesToSend(now)
		var awaited string
		switch {
		case memory < need.memory && now.Int("lazyfree_pending_objects") == 0:
			return n.nearlyFullError(now)
		case memory < need.memory:
			awaited = "replaced values to be freed"
		case bytes == 0 && replicas.isStuck(now):
			return n.stuckReplicaError()
		case bytes == 0:
			awaited = "its replicas to catch up"
		default:
			// Half of the memory is left for what other clients write meanwhile.
			granted := cost{bytes: min(bytes, maxCreditBytes), memory: min(memory/2, maxCreditMemory)}
			n.credit = credit{cost: granted, until: time.Now().Add(creditLifetime)}
			return nil
		}
		if t.timeout > 0 && time.Since(began) > t.timeout {
			return fmt.Errorf("waiting on %s for %s: gave up after %s (snapshot-timeout)", n.Address, awaited, t.timeout)
		}
		if err := meanwhile(); err != nil {
			return err
		}
		if err := conn.Pause(ctx); err != nil {
			return err
		}
	}
}
