package load

import (
	"context"
	"fmt"

	"redoubt/internal/format/rdb"
	"redoubt/internal/human"
)

// A plan says what becomes of a value.
type plan int

const (
	sendWhole plan = iota
	sendInPieces
	// leaveOutFailed is for a key that the survey has counted as failed.
	leaveOutFailed
	// leaveOutExpired is for a hash whose fields have all expired.
	leaveOutExpired
)

// largestWhole is the size up to which a server restores any value of a type in about 20 ms.
func largestWhole(typ rdb.Type) int64 {
	switch typ {
	case rdb.Hash, rdb.Set, rdb.ZSet, rdb.Array:
		// The server inserts each element, and an element may have only three bytes.
		return 256 << 10
	default:
		return 1 << 20
	}
}

func (j *job) isLarge(key []byte, e *rdb.Entry) bool {
	return e.Unpacked > largestWhole(e.Type) || e.Size+int64(len(key)) > j.survey.maxBulk
}

// planLarge decides how a large value is sent. It counts the key as failed if there is no way.
func (j *job) planLarge(ctx context.Context, key []byte, e *rdb.Entry) (plan, error) {
	obstacle, err := j.whyNotInPieces(ctx, e)
	if err != nil || obstacle == "" {
		return sendInPieces, err
	}
	if accepted := j.acceptWhole(key, e, obstacle); !accepted {
		return leaveOutFailed, nil
	}
	return sendWhole, nil
}

// whyNotInPieces is empty if a value can go in pieces.
func (j *job) whyNotInPieces(ctx context.Context, e *rdb.Entry) (string, error) {
	switch {
	case !e.Divisible && e.Module != "":
		return "only the module with the type " + e.Module + " can build it", nil
	case !e.Divisible:
		return "no commands are known that build this " + string(e.Type), nil
	case e.Type == rdb.String && e.Longest > j.survey.maxString:
		return "APPEND makes no string longer than proto-max-bulk-len", nil
	case e.Type != rdb.String && e.Longest > j.survey.maxBulk:
		return "one of its elements is above the server's limit", nil
	}
	return j.missingCommand(ctx, e.Type)
}

// acceptWhole warns of a large value that must go in one command, or else counts its key as failed.
func (j *job) acceptWhole(key []byte, e *rdb.Entry, obstacle string) (accepted bool) {
	if reason := j.whyNotWhole(e.Size + int64(len(key))); reason != "" {
		j.result.fail(e.DB, e.Key, reason+"; it cannot go in pieces, because "+obstacle)
		return false
	}
	j.result.warn("a large value goes in one command, which may block the server, because %s", obstacle)
	return true
}

// whyNotWhole is empty if every node can take a command of that size.
func (j *job) whyNotWhole(size int64) string {
	if size > j.survey.maxBulk {
		return fmt.Sprintf("it has %s, and the server takes at most %s; raise proto-max-bulk-len and client-query-buffer-limit",
			human.Size(size), human.Size(j.survey.maxBulk))
	}
	for _, n := range j.target.nodes {
		largest, limited := n.replicaLimit.largestCommand()
		if limited && size > largest && countReplicas(n.before) > 0 {
			return fmt.Sprintf("it has %s, which would make %s drop its replicas; raise client-output-buffer-limit",
				human.Size(size), n.Address)
		}
	}
	return ""
}
