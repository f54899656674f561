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

// maxCommands is how many commands run at once. Together with the SFTP session, they
// take half of OpenSSH's default limit on sessions.
const maxCommands = 4

var errNoSession = permanent(errors.New("the server allows no further session; raise its MaxSessions"))

// connection is one logged-in connection to a host.
type connection struct {
	net.Conn
	stallTimeout time.Duration
	client       *ssh.Client
	fsys         fileSystem

	closed atomic.Bool
	// timedOut is set if the connection ended because the host stopped answering.
	timedOut atomic.Bool
	// closedToCancel is set if the connection was closed to end a cancelled call.
	closedToCancel atomic.Bool

	// sessionSlots is a semaphore with a slot for each running command. When the server
	// refuses a session, that slot is retired: it stays taken for good.
	sessionSlots chan struct{}
	// retirableSlots counts how many more slots may be retired. One slot always remains.
	retirableSlots atomic.Int32
	// hashCommands are the commands that may still be able to compute a SHA-1 on this host.
	hashCommands atomic.Pointer[[]string]
}

// start makes the connection ready for use after the login.
func (c *connection) start(client *ssh.Client) {
	c.client = client
	slots := int32(maxCommands)
	// Whenever a command ends, Dropbear closes the sessions that have no command yet.
	if c.serverIs("dropbear") {
		slots = 1
	}
	c.sessionSlots = make(chan struct{}, slots)
	c.retirableSlots.Store(slots - 1)
	c.hashCommands.Store(&allHashCommands)
	go c.keepAlive()
}

// serverIs reports whether the server's version string names a product.
func (c *connection) serverIs(product string) bool {
	return bytes.Contains(c.client.ServerVersion(), []byte(product))
}

// Read fails when the host sends nothing for the stall timeout. A live host answers
// keepalives, so a dead connection is found even while a command may be silent.
func (c *connection) Read(p []byte) (int, error) {
	_ = c.SetReadDeadline(time.Now().Add(c.stallTimeout)) // If this fails, Read fails too.
	n, err := c.Conn.Read(p)
	if err != nil {
		c.timedOut.Store(errors.Is(err, os.ErrDeadlineExceeded))
		c.close()
	}
	return n, err
}

func (c *connection) close() {
	c.closed.Store(true)
	_ = c.Close()
}

// answersPing sends a keepalive, and reports whether the host answered.
func (c *connection) answersPing() bool {
	_, _, err := c.client.SendRequest("keepalive@openssh.com", true, nil)
	return err == nil
}

func (c *connection) keepAlive() {
	for {
		time.Sleep(c.stallTimeout / 4)
		if c.closed.Load() || !c.answersPing() {
			return
		}
	}
}

// chooseProtocol starts the preferred protocol if the account has it, and else the other protocol.
func (c *connection) chooseProtocol(a *attempt, preferSCP bool) error {
	startPreferred, startFallback := startSFTP, startSCP
	if preferSCP {
		startPreferred, startFallback = startSCP, startSFTP
	}
	fsys, preferredErr := startPreferred(a, c)
	if preferredErr == nil {
		c.fsys = fsys
		return nil
	}
	fsys, fallbackErr := startFallback(a, c)
	if fallbackErr == nil {
		c.fsys = fsys
		a.log.Debug("using the other SSH file protocol", "because", printable(preferredErr.Error()))
		return nil
	}
	if !c.answersPing() {
		return fmt.Errorf("lost the connection after logging in: %w", opaque(preferredErr))
	}
	const format = "the account has neither SFTP nor a shell with scp; enable one of them: %w; %w"
	return permanent(fmt.Errorf(format, opaque(preferredErr), opaque(fallbackErr)))
}

// acquireSession opens a session within the server's limit, which it learns from
// refusals. The session ends with the attempt or when release is called.
func (c *connection) acquireSession(a *attempt) (session *ssh.Session, release func(), err error) {
	for {
		if err := c.takeSlot(a); err != nil {
			return nil, nil, err
		}
		session, err = c.openSession(a)
		if err == nil {
			break
		}
		retired := errors.Is(err, errNoSession) && c.tryRetireSlot()
		if !retired {
			c.freeSlot()
			return nil, nil, err
		}
	}
	stop := context.AfterFunc(a, func() { _ = session.Close() })
	release = func() {
		stop()
		_ = session.Close()
		c.freeSlot()
	}
	return session, release, nil
}

// takeSlot waits until fewer commands run than the server allows.
func (c *connection) takeSlot(a *attempt) error {
	resume := a.pauseWatchdog()
	defer resume()
	select {
	case c.sessionSlots <- struct{}{}:
		return nil
	case <-a.Done():
		return context.Cause(a)
	}
}

func (c *connection) freeSlot() { <-c.sessionSlots }

// tryRetireSlot retires the caller's slot, unless it is the last. A retired slot is never freed.
func (c *connection) tryRetireSlot() bool { return c.retirableSlots.Add(-1) >= 0 }

// openSession retries a refusal briefly, because the server may still be closing the last session.
func (c *connection) openSession(a *attempt) (*ssh.Session, error) {
	for _, pause := range []time.Duration{0, 5 * time.Millisecond, 50 * time.Millisecond, 200 * time.Millisecond} {
		if err := sleep(a, pause); err != nil {
			return nil, err
		}
		session, err := c.client.NewSession()
		refused := hasType[*ssh.OpenChannelError](err)
		if !refused {
			return session, err
		}
	}
	return nil, errNoSession
}
