package load

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/conn"
)

// anyType stands for a value that goes to a temporary key with RESTORE.
const anyType rdb.Type = ""

// commandsFor has a sample of each command that puts a value of that type in place. KEY stands for a temporary key.
func (t *target) commandsFor(typ rdb.Type) []string {
	samples := []string{"PEXPIRE KEY 1", "PEXPIREAT KEY 1", "PERSIST KEY", "RENAME KEY KEY", "RENAMENX KEY KEY", "UNLINK KEY", "EXISTS KEY"}
	add := func(needed bool, more ...string) {
		if needed {
			samples = append(samples, more...)
		}
	}
	add(typ == anyType, "RESTORE KEY 0 x")
	add(typ == rdb.String, "APPEND KEY x")
	add(typ == rdb.List, "RPUSH KEY x")
	add(typ == rdb.Set, "SADD KEY x")
	add(typ == rdb.ZSet, "ZADD KEY 0 x")
	add(typ == rdb.Hash, "HSET KEY x x")
	add(typ == rdb.Hash && t.hasFieldExpiries(), "HPEXPIREAT KEY 1 FIELDS 1 x")
	add(typ == rdb.Array, "ARMSET KEY 0 x", "ARSEEK KEY 0")
	isStream := typ == rdb.Stream
	add(isStream, "XADD KEY 1 x x", "XTRIM KEY MAXLEN 0", "XSETID KEY 1", "XGROUP CREATE KEY x 0", "XGROUP SETID KEY x 0", "XCLAIM KEY x x 0 1")
	add(isStream && t.hasCreateConsumer(), "XGROUP CREATECONSUMER KEY x x")
	add(isStream && t.hasProducers(), "XCFGSET KEY IDMP-MAXSIZE 1", "XIDMPRECORD KEY x x 1")
	add(isStream && t.hasXNACK(), "XNACK KEY x FAIL IDS 1 1")
	return samples
}

// missingCommand says which command keeps values of a type from being built under a temporary name.
// It is empty if none does. It asks the nodes once for each type.
func (j *job) missingCommand(ctx context.Context, typ rdb.Type) (string, error) {
	if missing, known := j.survey.missingCommands[typ]; known {
		return missing, nil
	}
	var missing string
	for _, n := range j.target.nodes {
		err := n.tryCommands(ctx, j.target.commandsFor(typ))
		if conn.IsHidden(err) {
			missing = err.Error()
			break
		}
		if err != nil {
			return "", err
		}
	}
	j.survey.missingCommands[typ] = missing
	return missing, nil
}

// tryCommands queues the samples in a transaction that it never runs. A server checks each command as it queues it.
func (n *node) tryCommands(ctx context.Context, samples []string) error {
	l, err := n.connect(ctx, 0)
	if err != nil {
		return err
	}
	// The end of the connection discards the transaction.
	defer n.disconnect()
	for _, command := range []string{"MULTI", "EXEC", "MULTI"} {
		_, err := l.callOnce(command)
		// A busy server refuses EXEC, but only after it has checked the permission.
		allowed := err == nil || command == "EXEC" && conn.IsBusy(err)
		if !allowed {
			return n.Explain(command, err)
		}
	}
	for _, sample := range samples {
		words := strings.Fields(strings.ReplaceAll(sample, "KEY", temporaryPrefix+"probe"))
		_, err := l.callOnce(words...)
		switch {
		case isDeniedKey(err):
			return fmt.Errorf("the Redis user may not write temporary keys; add ~%s* to its ACL: %w", temporaryPrefix, err)
		case conn.IsHidden(err), err != nil && !isRefusal(err):
			return n.Explain(words[0], err)
		}
	}
	return nil
}

func (t *target) hasStreamHistory() bool { return t.loads("REDIS0010") }
func (t *target) hasFieldExpiries() bool { return t.loads("REDIS0012") || t.loads("VALKEY080") }
func (t *target) hasProducers() bool     { return t.loads("REDIS0013") }
func (t *target) hasXNACK() bool         { return t.loads("REDIS0014") }

// hasCreateConsumer reports whether every node is Redis 6.2 or later.
func (t *target) hasCreateConsumer() bool {
	return !slices.ContainsFunc(t.nodes, func(n *node) bool { return n.before.Before7() && n.before["redis_version"] < "6.2" })
}
