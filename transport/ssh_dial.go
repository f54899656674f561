package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"
)

// refusalCooldown is how long a refused login is not tried again, because servers
// block addresses that keep failing.
const refusalCooldown = 10 * time.Second

// connect returns the open connection, or makes a new connection.
func (h *host) connect(a *attempt) (c *connection, reused bool, err error) {
	select {
	case h.dialLock <- struct{}{}:
		defer func() { <-h.dialLock }()
	case <-a.Done():
		return nil, false, context.Cause(a)
	}
	if current := h.current.Load(); current != nil && !current.closed.Load() {
		return current, true, nil
	}
	if time.Since(h.refusedAt) < refusalCooldown {
		return nil, false, h.refusal
	}
	c, err = h.dialEachHostKey(a)
	if isPermanent(err) {
		h.refusal = err
		h.refusedAt = time.Now()
	}
	if err != nil {
		return nil, false, err
	}
	h.current.Store(c)
	return c, false, nil
}

// dialEachHostKey asks for each of the host's keys in turn, because a pinned fingerprint
// does not say what kind of key it belongs to.
func (h *host) dialEachHostKey(a *attempt) (*connection, error) {
	check, algorithms, err := h.hostKeyCheck()
	if err != nil {
		return nil, permanent(opaque(err))
	}
	methods, closeAgent := h.loginMethods(a.stallTimeout)
	defer closeAgent()
	var offeredKeys []string
	for {
		algorithms = slices.DeleteFunc(algorithms, h.givesWrongKey)
		if len(algorithms) == 0 {
			break
		}
		config := &ssh.ClientConfig{User: h.user, Auth: methods, HostKeyCallback: check, HostKeyAlgorithms: algorithms}
		c, err := h.dial(a, config)
		if err == nil {
			return c, nil
		}
		wrong, isWrongKey := errors.AsType[wrongKeyError](err)
		if isWrongKey && !h.givesWrongKey(wrong.offered.Type()) {
			offeredKeys = append(offeredKeys, describeKey(wrong.offered))
			h.wrongKeyAlgorithms = append(h.wrongKeyAlgorithms, algorithmsFor(wrong.offered)...)
			continue
		}
		noKeyLeft := len(offeredKeys) > 0 && hasType[*ssh.AlgorithmNegotiationError](err)
		if noKeyLeft {
			break
		}
		h.wrongKeyAlgorithms = nil
		return nil, err
	}
	h.wrongKeyAlgorithms = nil
	return nil, h.notPinnedError(offeredKeys)
}

func (h *host) givesWrongKey(algorithm string) bool {
	return slices.Contains(h.wrongKeyAlgorithms, algorithm)
}

// dial connects, logs in and starts SFTP or SCP.
func (h *host) dial(a *attempt, config *ssh.ClientConfig) (*connection, error) {
	var dialer net.Dialer
	socket, err := dialer.DialContext(a, "tcp", h.addr)
	if err != nil {
		return nil, fmt.Errorf("%w; check the address and that the SSH server runs", opaque(err))
	}
	c := &connection{Conn: socket, stallTimeout: a.stallTimeout}
	// The handshake takes no context, so a cancelled attempt closes the socket.
	stop := context.AfterFunc(a, c.close)
	defer stop()
	conn, channels, requests, err := ssh.NewClientConn(c, h.addr, config)
	if err != nil {
		c.close()
		if c.timedOut.Load() {
			return nil, a.stallError()
		}
		return nil, h.explainHandshakeError(err)
	}
	a.noteProgress()
	c.start(ssh.NewClient(conn, channels, requests))
	if err := c.chooseProtocol(a, h.preferSCP); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (h *host) explainHandshakeError(err error) error {
	if explained, ok := errors.AsType[classifiedError](err); ok {
		return explained // The host key check has already explained the error.
	}
	text := strings.ToLower(err.Error())
	loginRefused := strings.Contains(text, "unable to authenticate") || strings.Contains(text, "authentication failures")
	if loginRefused {
		const format = "%s refused the login of %s; check the user, the key or password, and authorized_keys there: %w"
		return permanent(fmt.Errorf(format, h.addr, h.user, opaque(err)))
	}
	err = fmt.Errorf("connecting to %s: %w", h.addr, err)
	if hasType[*ssh.AlgorithmNegotiationError](err) {
		return permanent(err)
	}
	return err
}
