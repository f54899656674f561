package conn

import (
	"context"
	"fmt"
	"slices"
	"time"
)

const (
	// watchEvery is how often the Sentinels are asked about a node that is in use.
	watchEvery = time.Second
	// probeTimeout is how long a node that is in doubt may take to answer.
	probeTimeout = 5 * time.Second
)

// WatchNode returns a context that ends when a node of the group does not serve, and the Sentinels
// have given up on it too. Neither is enough alone: a fork silences a healthy node, and a
// Sentinel may be cut off from it. For an address without Sentinels, nothing is watched.
func (a Address) WatchNode(ctx context.Context, node *Server) (context.Context, context.CancelFunc) {
	if a.Sentinel == nil {
		return context.WithCancel(ctx)
	}
	return watch(ctx, func(ctx context.Context) error {
		group, err := a.askSentinels(ctx)
		if err != nil || group.reliesOn(node.Address.Addr) || node.serves(ctx) {
			return nil
		}
		return fmt.Errorf("the server at %s %w, and the Sentinels have given up on it", node.Address, ErrHung)
	})
}

func (t topology) reliesOn(addr string) bool {
	return addr == t.primary || slices.Contains(t.replicas, addr)
}

func (s *Server) serves(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	_, err := s.Ready(ctx)
	return err == nil
}

// watch calls check in the background, and ends the context that it returns with check's first error.
func watch(ctx context.Context, check func(context.Context) error) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(watchEvery):
			}
			if err := check(ctx); err != nil {
				cancel(err)
			}
		}
	}()
	return ctx, func() { cancel(nil) }
}
