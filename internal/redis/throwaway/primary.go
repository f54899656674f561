package throwaway

import (
	"bufio"
	"crypto/rand"
	"crypto/subtle"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"time"

	"redoubt/internal/format/aof"
)

const (
	handshakeTimeout  = time.Minute
	maxHandshakeBytes = 16 << 10
)

// A primary is the loopback port from which a throwaway server replicates. Any local user can
// connect to that port, so only a client that knows the password is taken for the replica.
type primary struct {
	listener net.Listener
	password string
	// replica delivers the one connection that has logged in and asked for the data.
	replica chan net.Conn
}

func listenAsPrimary() (*primary, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("open a loopback port for the replay: %w", err)
	}
	p := &primary{listener: listener, password: rand.Text(), replica: make(chan net.Conn, 1)}
	go p.accept()
	return p, nil
}

// accept greets clients side by side, so that a silent one cannot hold up the replica.
func (p *primary) accept() {
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		go p.admit(client)
	}
}

func (p *primary) admit(client net.Conn) {
	_ = client.SetDeadline(time.Now().Add(handshakeTimeout))
	if !p.handshake(client) {
		_ = client.Close()
		return
	}
	_ = client.SetDeadline(time.Time{})
	select {
	case p.replica <- client:
	default:
		_ = client.Close()
	}
}

// handshake answers a client up to its PSYNC, and reports whether it gave the password.
func (p *primary) handshake(client net.Conn) (loggedIn bool) {
	limited := io.LimitReader(client, maxHandshakeBytes)
	commands := aof.NewScanner(bufio.NewReader(limited), aof.Point{})
	for {
		command, err := commands.Next(aof.Nowhere)
		if err != nil {
			return false
		}
		reply := "+OK\r\n"
		switch {
		case command.Is("PING"):
			reply = "+PONG\r\n"
		case command.Is("AUTH") && p.isPassword(command.Args[len(command.Args)-1]):
			loggedIn = true
		case !loggedIn:
			return false
		case command.Is("PSYNC"):
			return true
		}
		if _, err := io.WriteString(client, reply); err != nil {
			return false
		}
	}
}

func (p *primary) isPassword(given []byte) bool {
	return subtle.ConstantTimeCompare(given, []byte(p.password)) == 1
}

func (p *primary) close() { _ = p.listener.Close() }

// newReplicationID is random, since it ends up in the dump. No real replica must take that
// dump for a part of its own history.
func newReplicationID() string {
	var id [20]byte
	_, _ = rand.Read(id[:]) // It never fails.
	return hex.EncodeToString(id[:])
}
