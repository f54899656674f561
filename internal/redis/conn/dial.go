package conn

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"
)

// FailoverTime is how long to wait for a failover. It is twice the time that Sentinel
// takes by default to notice that a primary is lost.
const FailoverTime = time.Minute

// catchUpTimeout is how long a replica may take to receive its primary's latest writes.
const catchUpTimeout = 3 * time.Second

// errFailingOver means that the server which the Sentinels name is no longer the primary,
// or is being replaced.
var errFailingOver = fmt.Errorf("%w: a failover is under way", ErrUnreachable)

// DialRaw connects for a caller that speaks the protocol itself, starting with Login.
func (a Address) DialRaw(ctx context.Context) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: dialTimeout}
	if a.TLS == nil {
		return dialer.DialContext(ctx, a.Network, a.Addr)
	}
	tlsDialer := &tls.Dialer{NetDialer: dialer, Config: a.TLS}
	return tlsDialer.DialContext(ctx, a.Network, a.Addr)
}

// Dial connects to the server at a, or to the primary that its Sentinels name. It is for a quick
// look, and does not wait for a primary that is busy.
func Dial(ctx context.Context, a Address) (*Server, error) {
	return a.dial(ctx, (*Server).ReadInfo)
}

func (a Address) dial(ctx context.Context, read infoReader) (*Server, error) {
	if a.Sentinel == nil {
		return Connect(a), nil
	}
	primary, err := a.dialPrimary(ctx, read)
	if err != nil {
		return nil, err
	}
	return primary.server, nil
}

// DialSettled is like Dial, but waits for a failover to end, and for a group's primary that is busy or loading.
func DialSettled(ctx context.Context, a Address) (*Server, error) {
	var deadline time.Time
	for {
		s, err := a.dial(ctx, (*Server).Ready)
		if deadline.IsZero() {
			deadline = time.Now().Add(FailoverTime)
		}
		if !errors.Is(err, errFailingOver) || time.Now().After(deadline) {
			return s, err
		}
		if pauseErr := Pause(ctx); pauseErr != nil {
			return nil, err
		}
	}
}

// DialReplica is like Dial, but prefers a replica that has every write that the group's
// primary has now. That spares the primary. It waits for a group's primary that is busy or loading.
func DialReplica(ctx context.Context, a Address) (*Server, error) {
	if a.Sentinel == nil {
		return Connect(a), nil
	}
	primary, err := a.dialPrimary(ctx, (*Server).Ready)
	if err != nil {
		return nil, err
	}
	for _, addr := range primary.replicas {
		replica := Connect(a.At(addr))
		if replica.catchesUpWith(ctx, primary.info) {
			return replica, primary.server.Close()
		}
		_ = replica.Close() // Another node is used.
	}
	return primary.server, nil
}

// catchesUpWith waits a short time for a replica to reach the primary's offset, and reports whether it did.
func (s *Server) catchesUpWith(ctx context.Context, primary Info) bool {
	ctx, cancel := context.WithTimeout(ctx, catchUpTimeout)
	defer cancel()
	info, err := s.Await(ctx, "the replica", func(i Info) bool {
		caughtUp := i.Int("master_repl_offset") >= primary.Int("master_repl_offset")
		return caughtUp || !i.follows(primary)
	})
	return err == nil && info.follows(primary)
}

// LeftBehind reports whether the node that gave info no longer receives its group's
// stream of writes. It reports false if the Sentinels cannot tell.
func (a Address) LeftBehind(ctx context.Context, info Info) bool {
	if a.Sentinel == nil {
		return false
	}
	primary, err := a.dialPrimary(ctx, (*Server).ReadInfo)
	if err != nil {
		return false
	}
	_ = primary.server.Close() // Only its INFO was needed.
	return info.CutOff() || !info.sharesHistoryWith(primary.info)
}

// groupPrimary is a connection to the primary of a Sentinel group.
type groupPrimary struct {
	server   *Server
	info     Info
	replicas []string
}

// An infoReader gets a server's INFO, with more or less patience.
type infoReader func(*Server, context.Context) (Info, error)

// dialPrimary connects to the server that the Sentinels name, and confirms that it is the primary.
func (a Address) dialPrimary(ctx context.Context, read infoReader) (*groupPrimary, error) {
	group, err := a.askSentinels(ctx)
	if err != nil {
		return nil, err
	}
	if group.failingOver {
		return nil, errFailingOver
	}
	server := Connect(a.At(group.primary))
	info, err := a.confirmPrimary(ctx, server, read)
	if err != nil {
		return nil, errors.Join(err, server.Close())
	}
	return &groupPrimary{server: server, info: info, replicas: group.replicas}, nil
}

// confirmPrimary reads the server's INFO, and fails with errFailingOver if the server is replaced meanwhile.
func (a Address) confirmPrimary(ctx context.Context, server *Server, read infoReader) (Info, error) {
	checkNamed := func(ctx context.Context) error {
		group, err := a.askSentinels(ctx)
		replaced := group.failingOver || group.primary != server.Address.Addr
		if err == nil && replaced {
			return errFailingOver
		}
		return nil
	}
	asked := time.Now()
	watched, stop := watch(ctx, checkNamed)
	defer stop()
	info, err := read(server, watched)
	switch {
	case errors.Is(context.Cause(watched), errFailingOver), info.IsReplica():
		return nil, errFailingOver
	case err != nil:
		return nil, err
	case time.Since(asked) > watchEvery:
		// A primary that wakes after a failover still calls itself one.
		return info, checkNamed(ctx)
	}
	return info, nil
}
