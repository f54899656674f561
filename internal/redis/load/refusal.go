package load

import (
	"fmt"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"redoubt/internal/redis/conn"
)

// isRefusal tells a server's error reply from a failure to get any reply.
func isRefusal(err error) bool { return redis.HasErrorPrefix(err, "") }

// hasPrefix reports whether err is a server's error reply that starts with any of the prefixes.
func hasPrefix(err error, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return redis.HasErrorPrefix(err, prefix) })
}

func isRedirect(err error) bool { return hasPrefix(err, "MOVED ", "ASK ") }

// isDeniedKey reports whether the user may run a command, but not on that key.
func isDeniedKey(err error) bool {
	return hasPrefix(err, "NOPERM") && strings.Contains(err.Error(), "permissions to access")
}

// A keyError says why one key cannot be restored. The other keys go on.
type keyError string

func (e keyError) Error() string { return string(e) }

// concernsKey reports whether a refusal is about one key, and not about every write.
func concernsKey(r conn.Refusal) bool {
	text := string(r)
	if strings.HasPrefix(text, "ERR ") {
		return !hasPrefix(r, "unknown command", "Protocol error")
	}
	return isDeniedKey(r)
}

// writeAdvice says what to do about each error code with which a server refuses all writes.
var writeAdvice = map[string]string{
	"OOM":         "raise its maxmemory",
	"MISCONF":     "its log says why it cannot write to its disk",
	"READONLY":    "it has become a replica, so restore into the new primary",
	"NOREPLICAS":  "connect its replicas, or lower min-replicas-to-write",
	"CLUSTERDOWN": "see redis-cli --cluster check",
}

// explainWrite is like Explain, but adds what to do about a server that takes no writes.
func (n *node) explainWrite(command string, err error) error {
	code, _, _ := strings.Cut(err.Error(), " ")
	if advice := writeAdvice[code]; advice != "" {
		return fmt.Errorf("%s refuses writes; %s: %w", n.Address, advice, err)
	}
	return n.Explain(command, err)
}
