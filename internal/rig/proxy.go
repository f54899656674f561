package rig

import (
	"net"
	"sync"
	"testing"
	"time"
)

// Proxy relays TCP connections and injects faults into them.
type Proxy struct {
	Addr string

	mu       sync.Mutex
	changed  *sync.Cond
	links    map[*link]bool
	stalled  bool
	latency  time.Duration
	relayed  int64
	accepted int
	// fault is called once, with mu held, when relayed reaches faultAt.
	fault   func()
	faultAt int64
}

type link struct{ client, server net.Conn }

// StartProxy listens on a free loopback port and relays to upstream.
func StartProxy(t testing.TB, upstream string) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	p := &Proxy{Addr: listener.Addr().String(), links: map[*link]bool{}}
	p.changed = sync.NewCond(&p.mu)
	t.Cleanup(func() {
		_ = listener.Close()
		p.Cut()
	})
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go p.serve(client, upstream)
		}
	}()
	return p
}

// Cut closes every open connection. New ones work.
func (p *Proxy) Cut() { p.change(p.cut) }

// CutAfter cuts once, when n more bytes have passed in either direction.
func (p *Proxy) CutAfter(n int64) { p.change(func() { p.fault, p.faultAt = p.cut, p.relayed+n }) }

// Stall holds back the bytes of all connections, new ones too, until Resume.
func (p *Proxy) Stall() { p.change(func() { p.stalled = true }) }

// StallAfter stalls when n more bytes have passed in either direction.
func (p *Proxy) StallAfter(n int64) {
	p.change(func() { p.fault, p.faultAt = func() { p.stalled = true }, p.relayed+n })
}

// Resume ends a stall.
func (p *Proxy) Resume() { p.change(func() { p.stalled = false }) }

// SetLatency adds to the round-trip time, without limiting throughput.
func (p *Proxy) SetLatency(roundTrip time.Duration) { p.change(func() { p.latency = roundTrip }) }

// Bytes is how much has been relayed, in both directions together.
func (p *Proxy) Bytes() (n int64) {
	p.change(func() { n = p.relayed })
	return n
}

// Connections is how many have been relayed so far.
func (p *Proxy) Connections() (n int) {
	p.change(func() { n = p.accepted })
	return n
}

func (p *Proxy) change(apply func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	apply()
	p.changed.Broadcast()
}

func (p *Proxy) cut() {
	for l := range p.links {
		p.drop(l)
	}
}

func (p *Proxy) drop(l *link) {
	_, _ = l.client.Close(), l.server.Close()
	delete(p.links, l)
}

func (p *Proxy) serve(client net.Conn, upstream string) {
	server, err := net.Dial("tcp", upstream)
	if err != nil {
		_ = client.Close()
		return
	}
	l := &link{client, server}
	p.change(func() { p.links[l], p.accepted = true, p.accepted+1 })
	go p.relay(l, client, server)
	p.relay(l, server, client)
}

func (p *Proxy) relay(l *link, from, to net.Conn) {
	type chunk struct {
		data []byte
		due  time.Time
	}
	inFlight := make(chan chunk, 1024)
	go func() {
		defer close(inFlight)
		for buffer := make([]byte, 64<<10); ; {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			c := chunk{data: append([]byte(nil), buffer[:n]...)}
			p.change(func() { c.due = time.Now().Add(p.latency / 2) })
			inFlight <- c
		}
	}()
	for c := range inFlight {
		time.Sleep(time.Until(c.due))
		for len(c.data) > 0 {
			n := p.admit(l, len(c.data))
			if _, err := to.Write(c.data[:n]); err != nil {
				p.change(func() { p.drop(l) })
				break
			}
			c.data = c.data[n:]
		}
	}
	p.change(func() { p.drop(l) })
}

// admit springs a fault that is due, waits out a stall, and says how many of n
// bytes may pass before the next fault.
func (p *Proxy) admit(l *link, n int) int {
	p.change(func() {
		if p.fault != nil && p.relayed >= p.faultAt {
			p.fault()
			p.fault = nil
		}
		for p.stalled && p.links[l] {
			p.changed.Wait()
		}
		if !p.links[l] {
			return
		}
		if p.fault != nil {
			n = int(max(0, min(int64(n), p.faultAt-p.relayed)))
		}
		p.relayed += int64(n)
	})
	return n
}
