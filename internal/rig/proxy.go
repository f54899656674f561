package rig

import (
	"bytes"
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
	upstream string
	links    map[*link]bool
	stalled  bool
	latency  time.Duration
	relayed  int64
	accepted int
	// fault is called once, with mu held, when relayed reaches faultAt.
	fault   func()
	faultAt int64
}

// link is one relayed connection.
type link struct{ client, server net.Conn }

// StartProxy listens on a free loopback port and relays to upstream.
func StartProxy(t testing.TB, upstream string) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	p := &Proxy{Addr: listener.Addr().String(), upstream: upstream, links: map[*link]bool{}}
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
			go p.serve(client)
		}
	}()
	return p
}

// Cut closes every open connection. New connections work.
func (p *Proxy) Cut() { p.locked(p.cut) }

// Redirect cuts every open connection, and relays new ones to another server.
func (p *Proxy) Redirect(upstream string) {
	p.locked(func() {
		p.upstream = upstream
		p.cut()
	})
}

// CutAfter cuts once, when n more bytes have passed in either direction.
func (p *Proxy) CutAfter(n int64) { p.scheduleFault(n, p.cut) }

// Stall holds back the bytes of all connections, new connections too, until Resume.
func (p *Proxy) Stall() { p.locked(func() { p.stalled = true }) }

// StallAfter stalls when n more bytes have passed in either direction.
func (p *Proxy) StallAfter(n int64) {
	p.scheduleFault(n, func() { p.stalled = true })
}

func (p *Proxy) scheduleFault(afterBytes int64, fault func()) {
	p.locked(func() {
		p.fault = fault
		p.faultAt = p.relayed + afterBytes
	})
}

// Resume ends a stall.
func (p *Proxy) Resume() { p.locked(func() { p.stalled = false }) }

// SetLatency adds to the round-trip time, without limiting throughput.
func (p *Proxy) SetLatency(roundTrip time.Duration) { p.locked(func() { p.latency = roundTrip }) }

// Bytes is how much has been relayed, in both directions together.
func (p *Proxy) Bytes() (n int64) {
	p.locked(func() { n = p.relayed })
	return n
}

// Connections is how many connections have been relayed so far.
func (p *Proxy) Connections() (n int) {
	p.locked(func() { n = p.accepted })
	return n
}

// locked calls apply with mu held, and then wakes the relays that wait for a change.
func (p *Proxy) locked(apply func()) {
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
	_ = l.client.Close()
	_ = l.server.Close()
	delete(p.links, l)
}

func (p *Proxy) serve(client net.Conn) {
	var upstream string
	p.locked(func() { upstream = p.upstream })
	server, err := net.Dial("tcp", upstream)
	if err != nil {
		_ = client.Close()
		return
	}
	l := &link{client, server}
	p.locked(func() {
		p.links[l] = true
		p.accepted++
	})
	go p.relay(l, client, server)
	p.relay(l, server, client)
}

// chunk is data that has been received, and is to be sent on at its due time.
type chunk struct {
	data []byte
	due  time.Time
}

// relay passes on the bytes of one direction, until the sender's connection ends.
func (p *Proxy) relay(l *link, from, to net.Conn) {
	inFlight := make(chan chunk, 1024)
	go p.receive(from, inFlight)
	for c := range inFlight {
		time.Sleep(time.Until(c.due))
		if err := p.send(l, to, c.data); err != nil {
			p.locked(func() { p.drop(l) })
		}
	}
	p.locked(func() { p.drop(l) })
}

func (p *Proxy) receive(from net.Conn, inFlight chan<- chunk) {
	defer close(inFlight)
	buffer := make([]byte, 64<<10)
	for {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		c := chunk{data: bytes.Clone(buffer[:n])}
		p.locked(func() { c.due = time.Now().Add(p.latency / 2) })
		inFlight <- c
	}
}

func (p *Proxy) send(l *link, to net.Conn, data []byte) error {
	for len(data) > 0 {
		n := p.admit(l, len(data))
		if _, err := to.Write(data[:n]); err != nil {
			return err
		}
		data = data[n:]
	}
	return nil
}

// admit triggers a fault that is due, and waits until a stall ends. It returns how
// many of n bytes may pass before the next fault.
func (p *Proxy) admit(l *link, n int) int {
	p.locked(func() {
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
			untilFault := max(0, p.faultAt-p.relayed)
			n = int(min(int64(n), untilFault))
		}
		p.relayed += int64(n)
	})
	return n
}
