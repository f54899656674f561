package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os/user"
	"path"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"
)

// cancelGrace lets a cancelled call clean up before its connection is closed.
const cancelGrace = time.Second

// host is the mount of sftp:// and scp:// places. It keeps one connection.
type host struct {
	SSHOptions
	addr      string
	user      string
	preferSCP bool
	// key is nil without a KeyFile.
	key ssh.Signer

	current atomic.Pointer[connection]

	// dialLock is a channel, so that a cancelled call can stop waiting for the lock.
	// It guards the fields below.
	dialLock chan struct{}
	// refusal is the last permanent failure to connect, and refusedAt is its time.
	refusal   error
	refusedAt time.Time
	// wrongKeyAlgorithms are the algorithms for which the host offered a key that is not the pinned key.
	wrongKeyAlgorithms []string
}

func openHost(u *url.URL, o SSHOptions, bulk func(string) bool) (backend, error) {
	if err := checkSSHURL(u); err != nil {
		return nil, err
	}
	addr, err := sshAddress(u)
	if err != nil {
		return nil, err
	}
	userName, err := sshUser(u)
	if err != nil {
		return nil, err
	}
	o.Fingerprint, err = normalizeFingerprint(o.Fingerprint)
	if err != nil {
		return nil, err
	}
	h := &host{
		SSHOptions: o,
		addr:       addr,
		user:       userName,
		preferSCP:  u.Scheme == "scp",
		dialLock:   make(chan struct{}, 1),
	}
	// A mistake in the known hosts shows now, and not only at the first connection.
	if _, _, err := h.hostKeyCheck(); err != nil {
		return nil, err
	}
	if o.KeyFile != "" {
		h.key, err = loadKey(o.KeyFile, o.KeyPassphrase)
		if err != nil {
			return nil, err
		}
	}
	return &tree{mount: h, root: sshRoot(u), bulk: bulk}, nil
}

func checkSSHURL(u *url.URL) error {
	// A colon without a port comes from the host:/path form of scp.
	validHost := u.Hostname() != "" && !strings.HasSuffix(u.Host, ":")
	if !validHost || u.Path == "" {
		return fmt.Errorf("an SSH URL needs a host and a path: %[1]s://user@host/absolute/path, "+
			"or %[1]s://user@host/~/path below the home directory", u.Scheme)
	}
	_, err := parseParameters(u)
	return err
}

func sshAddress(u *url.URL) (string, error) {
	port := u.Port()
	if port == "" {
		port = "22"
	}
	if _, err := net.LookupPort("tcp", port); err != nil {
		return "", errors.New("the port must be below 65536")
	}
	return net.JoinHostPort(u.Hostname(), port), nil
}

// sshUser returns the user that the URL names, or else the current user.
func sshUser(u *url.URL) (string, error) {
	if name := u.User.Username(); name != "" {
		return name, nil
	}
	me, err := user.Current()
	if err != nil {
		return "", fmt.Errorf("name the user, as in %s://user@host/path", u.Scheme)
	}
	return me.Username, nil
}

// sshRoot returns the URL's path. A path that starts with /~/ becomes a relative path,
// which the host resolves from the home directory.
func sshRoot(u *url.URL) string {
	if belowHome, ok := strings.CutPrefix(u.Path+"/", "/~/"); ok {
		return path.Clean("./" + belowHome)
	}
	return u.Path
}

func (h *host) close() {
	if c := h.current.Swap(nil); c != nil {
		c.close()
	}
}

func (h *host) withFileSystem(a *attempt, call func(fileSystem) error) error {
	c, reused, err := h.connect(a)
	if err != nil {
		return err
	}
	finished := closeIfCallHangs(a, c)
	defer finished()
	err = call(c.fsys)
	if !isTransient(err) || a.Err() != nil {
		return err
	}

	// A transient error means that the connection is broken.
	c.close()
	if c.timedOut.Load() {
		return a.stallError()
	}
	err = fmt.Errorf("lost the connection to %s: %w", h.addr, opaque(err))
	deadBeforeThisCall := reused && !a.movedBytes.Load()
	if c.closedToCancel.Load() || deadBeforeThisCall {
		return retryNow(err)
	}
	return err
}

// closeIfCallHangs closes the connection if finished is not called soon after the attempt
// is cancelled. SFTP calls take no context, so nothing else ends a call that hangs.
func closeIfCallHangs(a *attempt, c *connection) (finished func()) {
	returned := make(chan struct{})
	stop := context.AfterFunc(a, func() {
		select {
		case <-returned:
		case <-time.After(cancelGrace):
			c.closedToCancel.Store(true)
			c.close()
		}
	})
	return func() {
		stop()
		close(returned)
	}
}
