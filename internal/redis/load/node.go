package load

import (
	"context"
	"fmt"
	"net"
	"strconv"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/conn"
)

// A node is a primary that takes keys.
type node struct {
	*conn.Server
	// before is the node's INFO from before the restore.
	before conn.Info
	// settings and modules are each nil if the server hides them.
	settings map[string]string
	modules  []string
	// maxBulk is the size of the largest argument that the node takes, and maxString that of its longest string.
	maxBulk, maxString int64
	replicaLimit       replicaLimit
	// clockAhead is how far the node's clock is ahead of ours.
	clockAhead time.Duration
	// busyTimeout limits each wait for the node while it is busy.
	busyTimeout time.Duration

	share  share
	credit credit
	// importer is the node to which this node last redirected a key of a slot that migrates.
	importer *node
	link     *link
	// openBatch is the batch that is being filled.
	openBatch *batch
}

// A share is the part of the restore that goes to one node.
type share struct {
	// largestWholeCost is the most memory that a large value takes while it goes in one command.
	largestWholeCost    int64
	keys, bytes, memory int64
	firstKey            []byte
}

func (n *node) hidesConfig() bool { return n.settings == nil }

// hasReached reports whether a Unix time in milliseconds has come on the node, or is a moment away.
func (n *node) hasReached(ms int64) bool {
	const clockError = time.Second
	return ms <= time.Now().Add(n.clockAhead+clockError).UnixMilli()
}

// defaultMaxBulk is a server's proto-max-bulk-len unless that is configured.
const defaultMaxBulk = 512 << 20

// inspect fails if the node cannot take a restore, and else reads its settings and modules.
func (n *node) inspect(ctx context.Context) error {
	if n.before.IsReplica() {
		primary := net.JoinHostPort(n.before["master_host"], n.before["master_port"])
		return fmt.Errorf("%s is a replica, and its next sync would undo the restore; restore into its primary, %s",
			n.Address, primary)
	}
	flavor, version := n.before.Release()
	if !rdb.Loads("REDIS0009", flavor, version) {
		return fmt.Errorf("%s runs version %q, and restoring into a running server needs 5.0 or later; use --dir",
			n.Address, version)
	}
	if micros := n.before.Int("server_time_usec"); micros > 0 {
		n.clockAhead = time.Until(time.UnixMicro(micros))
	}
	settings, err := n.readSettings(ctx)
	if err != nil {
		return err
	}
	n.settings = settings
	n.maxBulk = defaultMaxBulk
	if limit, err := strconv.ParseInt(settings["proto-max-bulk-len"], 10, 64); err == nil {
		n.maxBulk = limit
	}
	n.maxString = n.maxBulk
	if limit, err := strconv.ParseInt(settings["client-query-buffer-limit"], 10, 64); err == nil {
		n.maxBulk = min(n.maxBulk, limit)
	}
	n.replicaLimit = parseReplicaLimit(settings["client-output-buffer-limit"])
	return n.listModules(ctx)
}

// settingNames are the settings that a restore depends on.
var settingNames = []string{
	"save", "dir", "dbfilename", "appendfsync", "no-appendfsync-on-rewrite", "proto-max-bulk-len", "client-query-buffer-limit",
	"client-output-buffer-limit", "lazyfree-lazy-server-del",
}

// readSettings returns nil if the server hides its configuration, which shows at the setting save.
func (n *node) readSettings(ctx context.Context) (map[string]string, error) {
	settings := map[string]string{}
	for _, name := range settingNames {
		values, err := n.ConfigGet(ctx, name).Result()
		if err != nil && !isRefusal(err) {
			return nil, n.Explain("CONFIG GET", err)
		}
		value, given := values[name]
		if !given && name == "save" {
			return nil, nil
		}
		settings[name] = value
	}
	return settings, nil
}
