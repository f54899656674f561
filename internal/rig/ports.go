package rig

import (
	"net"
	"sync"
	"testing"
)

// Ports come from below the range that the kernel hands out. A process claims a block
// of ports by listening on the block's first port. No port is given out twice, so a
// server can stop and start again, and no test reaches another test's server by mistake.
const (
	firstPort = 20000
	lastPort  = 32000
	blockSize = 200
)

var ports struct {
	sync.Mutex
	// The ports from next up to, but not including, end have not been given out yet.
	next, end int
	// claims keeps the listeners, because the garbage collector would close them.
	claims []net.Listener
}

func listen(port int) (net.Listener, error) {
	return net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port})
}

// FreePort returns a loopback port that is this test's alone.
func FreePort(t testing.TB) int {
	t.Helper()
	ports.Lock()
	defer ports.Unlock()
	for {
		if ports.next == ports.end {
			claimBlock(t)
		}
		port := ports.next
		ports.next++
		if listener, err := listen(port); err == nil {
			Must(t, listener.Close())
			return port
		}
	}
}

// claimBlock claims the next block that no other process has. The caller has locked ports.
func claimBlock(t testing.TB) {
	t.Helper()
	for block := max(ports.end, firstPort); block < lastPort; block += blockSize {
		claim, err := listen(block)
		if err != nil {
			continue
		}
		ports.claims = append(ports.claims, claim)
		ports.next = block + 1
		ports.end = block + blockSize
		return
	}
	t.Fatal("no block of test ports is free")
}
