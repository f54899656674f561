package conn

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"
)

const pollInterval = 50 * time.Millisecond

// Pause waits between two tries. It fails if ctx ends first.
func Pause(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(pollInterval):
		return nil
	}
}

// Await polls INFO until the server answers, has loaded its data, and satisfies done.
// If ctx ends first, the error says that Await was waiting for what. A server that hangs is given up on.
func (s *Server) Await(ctx context.Context, what string, done func(Info) bool) (Info, error) {
	for {
		reply, err := s.Ask(ctx, "INFO")
		if err != nil && ctx.Err() != nil {
			return nil, fmt.Errorf("waiting for %s: %w", what, err)
		}
		if err != nil {
			return nil, err
		}
		text, _ := reply.Text()
		if info := parseInfo(text); !info.isLoading() && done(info) {
			return info, nil
		}
		if err := Pause(ctx); err != nil {
			return nil, fmt.Errorf("waiting for %s: %w", what, err)
		}
	}
}

// Ready waits until the server answers and has loaded its data, and returns its INFO.
func (s *Server) Ready(ctx context.Context) (Info, error) {
	info, err := s.Await(ctx, "Redis to load its data or end a script", func(Info) bool { return true })
	if err != nil {
		return nil, err
	}
	if mode := cmp.Or(info["redis_mode"], info["server_mode"]); mode == "sentinel" {
		return nil, fmt.Errorf("%s is a Sentinel; give it as redis+sentinel://%s/NAME", s.Address, s.Address.Addr)
	}
	return info, nil
}

// AwaitReplicas waits until the server's real replicas have all its writes so far.
func (s *Server) AwaitReplicas(ctx context.Context) error {
	info, err := s.ReadInfo(ctx)
	if err != nil {
		return err
	}
	offset := info.Int("master_repl_offset")
	isBehind := func(r Replica) bool { return r.IsReal() && r.Offset < offset }
	_, err = s.Await(ctx, "the replicas of "+s.Address.String(), func(i Info) bool {
		return !slices.ContainsFunc(i.Replicas(), isBehind)
	})
	return err
}
