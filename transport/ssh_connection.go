package transport

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"
)

// maxCommands run at once. With the SFTP session that is half of OpenSSH's default limit.
const maxCommands = 4

var errNoSession = permanent(errors.New("the server allows no further session; raise its MaxSessions"))

// connection is one logged-in link to a host.
type connection struct {
	net.Conn
	stall  time.Duration
	client *ssh.Client
	files  files

	closed     atomic.Bool
	silent     atomic.Bool // it ended because the host stopped answering
	sacrificed atomic.Bool // it was closed to end a cancelled call

	// busy holds a token for each running command, and for each that the server
	// turned out not to allow; spare counts how many more can go that way.
	busy  chan struct{}
	spare atomic.Int32
	// hashers are the commands that may yet compute a SHA-1 here.
	hashers atomic.Pointer[[]string]
}

// start takes over after the login.
func (c *connection) start(client *ssh.Client) {
	commands := int32(maxCommands)
	// Whenever a command ends, Dropbear closes the sessions that have none yet.
	if bytes.Contains(client.ServerVersion(), []byte("dropbear")) {
		commands = 1
	}
	c.client, c.busy = client, make(chan struct{}, commands)
	c.spare.Store(commands - 1)
	c.hashers.Store(&hashCommands)
	go c.keepAlive()
}

// Read fails on a dead link even while a command is allowed to be silent,
// because a live host answers keepalives.
func (c *connection) Read(p []byte) (int, error) {
	_ = c.SetReadDeadline(time.Now().Add(c.stall)) // fails only if Read does too
	n, err := c.Conn.Read(p)
	if err != nil {
		c.silent.Store(errors.Is(err, os.ErrDeadlineExceeded))
		c.close()
	}
	return n, err
}

func (c *connection) close() {
	c.closed.Store(true)
	_ = c.Close()
}

func (c *connection) ping() error {
	_, _, err := c.client.SendRequest("keepalive@openssh.com", true, nil)
	return err
}

func (c *connection) keepAlive() {
	for alive := true; alive; alive = !c.closed.Load() && c.ping() == nil {
		time.Sleep(c.stall / 4)
	}
}

// chooseProtocol takes the preferred protocol if the account has it, else the other.
func (c *connection) chooseProtocol(a *attempt, preferSCP bool) error {
	first, second := startSFTP, startSCP
	if preferSCP {
		first, second = second, first
	}
	var firstErr, secondErr error
	if c.files, firstErr = first(a, c); firstErr == nil {
		return nil
	}
	if c.files, secondErr = second(a, c); secondErr == nil {
		a.log.Debug("using the other SSH file protocol", "because", printable(firstErr.Error()))
		return nil
	}
	if c.ping() != nil {
		return fmt.Errorf("lost the connection after logging in: %w", opaque(firstErr))
	}
	return permanent(fmt.Errorf("the account has neither SFTP nor a shell with scp; enable one of them: %w; %w", opaque(firstErr), opaque(secondErr)))
}

// session waits for room within the server's limit, which it learns from refusals.
// The session ends with the attempt or when release is called.
func (c *connection) session(a *attempt) (s *ssh.Session, release func(), err error) {
	for {
		resume := a.hold()
		select {
		case c.busy <- struct{}{}:
			resume()
		case <-a.Done():
			resume()
			return nil, nil, context.Cause(a)
		}
		s, err = c.openSession(a)
		if errors.Is(err, errNoSession) && c.spare.Add(-1) >= 0 {
			continue // and the token stays taken
		} else if err != nil {
			<-c.busy
			return nil, nil, err
		}
		stop := context.AfterFunc(a, func() { _ = s.Close() })
		return s, func() {
			stop()
			_ = s.Close()
			<-c.busy
		}, nil
	}
}

// openSession insists a little, as the server may still be clearing away the last one.
func (c *connection) openSession(a *attempt) (*ssh.Session, error) {
	for _, pause := range []time.Duration{0, 5 * time.Millisecond, 50 * time.Millisecond, 200 * time.Millisecond} {
		if err := sleep(a, pause); err != nil {
			return nil, err
		}
		s, err := c.client.NewSession()
		if _, refused := errors.AsType[*ssh.OpenChannelError](err); !refused {
			return s, err
		}
	}
	return nil, errNoSession
}
