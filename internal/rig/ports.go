package rig

import (
	"net"
	"sync"
	"testing"
)

// Ports come from below the range that the kernel hands out, in blocks that a
// process claims by listening on the first. None is given twice, so a server
// can stop and come back, and nothing mistakes another test's server for it.
const firstPort, lastPort, blockSize = 20000, 32000, 200

var ports struct {
	sync.Mutex
	next, end int
	// claims are kept, or they would be collected and closed.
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
		for ports.next == ports.end {
			block := max(ports.end, firstPort)
			if block >= lastPort {
				t.Fatal("no block of test ports is free")
			}
			ports.next, ports.end = block+blockSize, block+blockSize
			if claim, err := listen(block); err == nil {
				ports.next, ports.claims = block+1, append(ports.claims, claim)
			}
		}
		ports.next++
		if l, err := listen(ports.next - 1); err == nil {
			Must(t, l.Close())
			return ports.next - 1
		}
	}
}
