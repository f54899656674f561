package rig

import (
	"io"
	"net"
	"testing"
	"time"
)

// StartSlowLink relays TCP connections to upstream, and returns its own address. What upstream
// sends passes at bytesPerSecond. Unlike a Proxy it holds almost nothing, so upstream feels the limit.
func StartSlowLink(t testing.TB, upstream string, bytesPerSecond int) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go relaySlowly(client, upstream, bytesPerSecond)
		}
	}()
	return listener.Addr().String()
}

func relaySlowly(client net.Conn, upstream string, bytesPerSecond int) {
	const bufferSize = 128 << 10
	defer client.Close()
	server, err := net.Dial("tcp", upstream)
	if err != nil {
		return
	}
	defer server.Close()
	_ = server.(*net.TCPConn).SetReadBuffer(bufferSize) // A larger buffer only hides the limit for longer.
	go func() {
		_, _ = io.Copy(server, client) // The end of either side ends the link.
		_ = server.Close()
	}()
	buffer := make([]byte, bufferSize)
	for {
		n, err := server.Read(buffer)
		if err != nil {
			return
		}
		if _, err := client.Write(buffer[:n]); err != nil {
			return
		}
		time.Sleep(time.Duration(n) * time.Second / time.Duration(bytesPerSecond))
	}
}
