package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os/user"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"
)

const (
	// refusalMemory is how long a refused login is not tried again, since servers
	// block addresses that keep failing.
	refusalMemory = 10 * time.Second
	// cancelGrace lets a cancelled call tidy up before its connection is closed.
	cancelGrace = time.Second
)

// host is the mount of sftp:// and scp:// places. It keeps one connection.
type host struct {
	SSHOptions
	addr, user string
	preferSCP  bool
	key        ssh.Signer

	current atomic.Pointer[connection]
	// dialing is a lock that can be given up on. It guards the fields below.
	dialing   chan struct{}
	refusal   error
	refusedAt time.Time
	// unpinned are the algorithms under which the host has keys other than the pinned one.
	unpinned []string
}

func openHost(u *url.URL, o SSHOptions, bulk func(string) bool) (backend, error) {
	if u.Hostname() == "" || u.Path == "" || strings.HasSuffix(u.Host, ":") {
		return nil, fmt.Errorf("an SSH URL needs a host and a path: %[1]s://user@host/absolute/path, or %[1]s://user@host/~/path below the home directory", u.Scheme)
	}
	if _, err := parameters(u); err != nil {
		return nil, err
	}
	port := cmp.Or(u.Port(), "22")
	if _, err := net.LookupPort("tcp", port); err != nil {
		return nil, errors.New("the port must be below 65536")
	}
	h := &host{
		SSHOptions: o, addr: net.JoinHostPort(u.Hostname(), port), user: u.User.Username(),
		preferSCP: u.Scheme == "scp", dialing: make(chan struct{}, 1),
	}
	if h.user == "" {
		me, err := user.Current()
		if err != nil {
			return nil, fmt.Errorf("name the user, as in %s://user@host/path", u.Scheme)
		}
		h.user = me.Username
	}
	if h.Fingerprint = strings.TrimRight(o.Fingerprint, "="); o.Fingerprint != "" && !fingerprintPattern.MatchString(h.Fingerprint) {
		return nil, errors.New("a host key fingerprint is SHA256: and 43 characters, as ssh-keygen -l prints it")
	}
	_, _, err := h.hostKeyCheck()
	if err == nil && o.KeyFile != "" {
		h.key, err = loadKey(o.KeyFile, o.KeyPassphrase)
	}
	root := u.Path
	if rest, ok := strings.CutPrefix(root+"/", "/~/"); ok {
		root = path.Clean("./" + rest)
	}
	return &tree{mount: h, root: root, bulk: bulk}, err
}

func (h *host) close() {
	if c := h.current.Swap(nil); c != nil {
		c.close()
	}
}

func (h *host) with(a *attempt, call func(files) error) error {
	c, reused, err := h.connect(a)
	if err != nil {
		return err
	}
	// SFTP calls take no context: only closing the connection ends one that hangs.
	finished := make(chan struct{})
	defer close(finished)
	defer context.AfterFunc(a, func() {
		select {
		case <-finished:
		case <-time.After(cancelGrace):
			c.sacrificed.Store(true)
			c.close()
		}
	})()
	if err = call(c.files); err == nil || outlookOf(err) != passing || a.Err() != nil {
		return err
	}
	c.close()
	if c.silent.Load() {
		return a.stalled()
	}
	err = fmt.Errorf("lost the connection to %s: %w", h.addr, opaque(err))
	if c.sacrificed.Load() || reused && !a.moved.Load() {
		return again(err) // closed for another call's sake, or dead before this one began
	}
	return err
}

func (h *host) connect(a *attempt) (c *connection, reused bool, err error) {
	select {
	case h.dialing <- struct{}{}:
		defer func() { <-h.dialing }()
	case <-a.Done():
		return nil, false, context.Cause(a)
	}
	if c := h.current.Load(); c != nil && !c.closed.Load() {
		return c, true, nil
	}
	if time.Since(h.refusedAt) < refusalMemory {
		return nil, false, h.refusal
	}
	if c, err = h.dialAnyKey(a); err == nil {
		h.current.Store(c)
	} else if outlookOf(err) == lasting {
		h.refusal, h.refusedAt = err, time.Now()
	}
	return c, false, err
}

// dialAnyKey asks for each of the host's keys in turn, because a fingerprint does
// not say what kind of key it belongs to.
func (h *host) dialAnyKey(a *attempt) (*connection, error) {
	check, algorithms, err := h.hostKeyCheck()
	if err != nil {
		return nil, permanent(opaque(err))
	}
	methods, done := h.loginMethods(a.stall)
	defer done()
	var offered []string
	for {
		algorithms = slices.DeleteFunc(algorithms, func(name string) bool { return slices.Contains(h.unpinned, name) })
		if len(algorithms) == 0 {
			break
		}
		c, err := h.dial(a, &ssh.ClientConfig{User: h.user, Auth: methods, HostKeyCallback: check, HostKeyAlgorithms: algorithms})
		_, exhausted := errors.AsType[*ssh.AlgorithmNegotiationError](err)
		if wrong, ok := errors.AsType[wrongKey](err); ok && !slices.Contains(h.unpinned, wrong.offered.Type()) {
			offered, h.unpinned = append(offered, wrong.Error()), append(h.unpinned, algorithmsFor(wrong.offered)...)
			continue
		}
		if exhausted && len(offered) > 0 {
			break
		} else if err != nil {
			h.unpinned = nil
		}
		return c, err
	}
	h.unpinned = nil
	return nil, h.notPinned(offered)
}

func (h *host) dial(a *attempt, config *ssh.ClientConfig) (*connection, error) {
	socket, err := new(net.Dialer).DialContext(a, "tcp", h.addr)
	if err != nil {
		return nil, fmt.Errorf("%w; check the address and that the SSH server runs", opaque(err))
	}
	c := &connection{Conn: socket, stall: a.stall}
	defer context.AfterFunc(a, c.close)()
	conn, channels, requests, err := ssh.NewClientConn(c, h.addr, config)
	if err != nil {
		if c.close(); c.silent.Load() {
			return nil, a.stalled()
		}
		return nil, h.explainHandshake(err)
	}
	a.beat()
	c.start(ssh.NewClient(conn, channels, requests))
	if err := c.chooseProtocol(a, h.preferSCP); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (h *host) explainHandshake(err error) error {
	if j, ok := errors.AsType[judged](err); ok {
		return j
	}
	if text := strings.ToLower(err.Error()); strings.Contains(text, "unable to authenticate") || strings.Contains(text, "authentication failures") {
		return permanent(fmt.Errorf("%s refused the login of %s; check the user, the key or password, and authorized_keys there: %w", h.addr, h.user, opaque(err)))
	}
	err = fmt.Errorf("connecting to %s: %w", h.addr, err)
	if _, ok := errors.AsType[*ssh.AlgorithmNegotiationError](err); ok {
		return permanent(err)
	}
	return err
}
