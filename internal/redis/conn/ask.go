package conn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

// HangTime is how long a server may be silent before it counts as hung. It is long, because a
// fork or a slow command also keeps a healthy server silent. A replica waits as long by default.
const HangTime = time.Minute

// Ask runs a command that is safe to repeat, such as "CONFIG GET". It waits while the server
// says that it is busy or loading, until ctx ends. It fails with ErrHung after HangTime of silence.
func (s *Server) Ask(ctx context.Context, command string, args ...any) (*redis.Cmd, error) {
	heardAt := time.Now()
	var busyErr error
	for {
		reply := s.send(ctx, command, args...)
		err := s.Explain(command, reply.Err())
		if err == nil {
			return reply, nil
		}
		if IsBusy(err) {
			heardAt = time.Now()
			busyErr = err
		}
		mayWake := errors.Is(err, ErrHung) && time.Since(heardAt) < cmp.Or(s.hangTime, HangTime)
		worthRepeating := IsBusy(err) || mayWake
		if !worthRepeating && ctx.Err() == nil {
			return reply, err
		}
		if cause := Pause(ctx); cause != nil {
			return reply, withCause(cause, cmp.Or(busyErr, err))
		}
	}
}

// withCause puts the reason why a wait was ended before the last failure.
func withCause(cause, err error) error {
	if errors.Is(err, cause) {
		return err
	}
	return fmt.Errorf("%w: %w", cause, err)
}

// send runs a command once. It returns as soon as ctx is cancelled, whereas go-redis heeds only
// a deadline. The abandoned command ends when the server is closed.
func (s *Server) send(ctx context.Context, command string, args ...any) *redis.Cmd {
	var words []any
	for word := range strings.FieldsSeq(command) {
		words = append(words, word)
	}
	done := make(chan *redis.Cmd, 1)
	go func() { done <- s.Do(ctx, append(words, args...)...) }()
	select {
	case reply := <-done:
		return reply
	case <-ctx.Done():
	}
	// After a deadline, the command's own error tells a dead host from a silent server.
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return <-done
	}
	abandoned := redis.NewCmd(ctx)
	abandoned.SetErr(context.Cause(ctx))
	return abandoned
}
