package rig

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

// SentinelName is the name under which test Sentinels know their primary.
const SentinelName = "main"

// Sentinel is a running Sentinel and a client for it.
type Sentinel struct {
	*Process
	*redis.SentinelClient
	Addr string
}

// StartSentinels starts n Sentinels that fail over quickly, and waits until they
// know each other.
func StartSentinels(t testing.TB, primary *Redis, n int) []*Sentinel {
	t.Helper()
	all := make([]*Sentinel, n)
	quorum := n/2 + 1
	for i := range all {
		all[i] = StartSentinel(t, fmt.Sprintf(quickFailover, SentinelName, primary.Port, quorum))
	}
	for _, s := range all {
		WaitFor(t, "the Sentinels to meet", func() bool {
			others := s.Sentinels(t.Context(), SentinelName).Val()
			return len(others) == n-1
		})
	}
	return all
}

const quickFailover = `sentinel monitor %[1]s 127.0.0.1 %d %d
sentinel down-after-milliseconds %[1]s 2000
sentinel failover-timeout %[1]s 4000
`

// StartSentinel starts one Sentinel, with these lines in its configuration file.
func StartSentinel(t testing.TB, lines ...string) *Sentinel {
	t.Helper()
	port := FreePort(t)
	dir := t.TempDir()
	config := fmt.Appendf(nil, "bind 127.0.0.1\nport %d\ndir %q\n%s\n", port, dir, strings.Join(lines, "\n"))
	file := WriteFile(t, filepath.Join(dir, "sentinel.conf"), config)
	s := &Sentinel{Addr: fmt.Sprint("127.0.0.1:", port)}
	s.Process = Start(t, RedisCommand(t, file, "--sentinel"))
	s.WaitListening(s.Addr)
	s.SentinelClient = redis.NewSentinelClient(&redis.Options{Addr: s.Addr, Protocol: 2, DisableIdentity: true})
	t.Cleanup(func() { _ = s.Close() })
	return s
}
