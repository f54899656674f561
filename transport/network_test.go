package transport

import (
	"strings"
	"testing"
	"time"

	"redoubt/internal/rig"
)

func TestBrokenNetwork(t *testing.T) {
	t.Parallel()
	for name, mode := range map[string]rig.SSHMode{"sftp": rig.SSHShell, "scp": rig.SSHNoSFTP} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := rig.StartSSH(t, mode)
			o, proxy := proxiedSSH(t, server)
			surviveFaults(t, o, proxy, 6<<20)
			wantEqual(t, "leftovers", len(temporaries(t, server.Dir)), 0)
		})
	}
	t.Run("s3", func(t *testing.T) {
		if testing.Short() {
			t.Skip("it waits for a stall timeout")
		}
		t.Parallel()
		server := startFakeS3(t)
		o := server.options()
		proxy := rig.StartProxy(t, server.addr)
		o.URL = strings.Replace(o.URL, server.addr, proxy.Addr, 1)
		surviveFaults(t, o, proxy, 6<<20)
	})
}

func surviveFaults(t *testing.T, o Options, proxy *rig.Proxy, size int64) {
	o.RetryFor = time.Minute
	s := open(t, o)
	b := newBlob(int(size))
	proxy.CutAfter(size / 2)
	put(t, s, "file", b)
	wantEqual(t, "redialled", proxy.Connections() > 1, true)

	connections := proxy.Connections()
	before := proxy.Bytes()
	proxy.CutAfter(size * 9 / 10)
	wantContent(t, s, "file", b)
	wantEqual(t, "redialled", proxy.Connections() > connections, true)
	wantEqual(t, "resumed rather than restarted", proxy.Bytes()-before < size*18/10, true)

	// The Store gives up on a stalled connection, and a new connection finishes the download.
	o.StallTimeout = 2 * time.Second
	s = open(t, o)
	wantKeys(t, s, "", "file")
	connections = proxy.Connections()
	proxy.StallAfter(size / 2)
	go func() {
		for proxy.Connections() == connections && t.Context().Err() == nil {
			time.Sleep(10 * time.Millisecond)
		}
		proxy.Resume()
	}()
	wantContent(t, s, "file", b)

	o.RetryFor = 0
	o.StallTimeout = 200 * time.Millisecond
	proxy.Stall()
	wantFailure(t, tryList(t, open(t, o), ""), "stalled")
}
