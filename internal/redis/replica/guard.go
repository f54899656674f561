package replica

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
	"redoubt/internal/wake"
)

// This file keeps the server from mistaking the journal for a real replica.

// lookTimeout limits one look at the server.
const lookTimeout = 5 * time.Second

var (
	errShuttingDown = errors.New("the server is shutting down")
	errLeftBehind   = errors.New("the Sentinels have moved on to another primary")
	errGivenUp      = errors.New("the link is given up")
	// ErrStandby means that another agent keeps the journal while this server is a replica.
	ErrStandby = errors.New("standing by")
	// ErrWouldCount means that following would let writes through that
	// min-replicas-to-write should refuse.
	ErrWouldCount = errors.New("not following, since the journal would count toward min-replicas-to-write")
)

// mayFollow fails while we must stand by, or while our link would change what the server does.
func mayFollow(ctx context.Context, server *conn.Server, o source.Options, info conn.Info) error {
	mayBeReplica := info.IsReplica() || info.MayBeDeposed()
	if o.OnlyPrimary && mayBeReplica {
		return ErrStandby
	}
	if info["shutdown_in_milliseconds"] != "" {
		return errShuttingDown
	}
	if hasMinReplicas(info) && !info.IsReplica() {
		return checkMinReplicas(ctx, server, info)
	}
	return nil
}

// hasMinReplicas reports whether min-replicas-to-write is set.
func hasMinReplicas(info conn.Info) bool { return info["min_slaves_good_slaves"] != "" }

// checkMinReplicas fails unless the real replicas alone satisfy min-replicas-to-write. The
// server counts every connected replica, whatever the replica acknowledges. Leaving loses
// nothing, because a server with too few replicas accepts no writes.
func checkMinReplicas(ctx context.Context, server *conn.Server, info conn.Info) error {
	need, err := minReplicasSetting(ctx, server, "min-slaves-to-write")
	if err != nil {
		return err
	}
	maxLag, err := minReplicasSetting(ctx, server, "min-slaves-max-lag")
	if err != nil {
		return err
	}
	good := 0
	for _, r := range info.Replicas() {
		keepsUp := r.Online && r.Lag <= maxLag
		if r.IsReal() && keepsUp {
			good++
		}
	}
	if good < need {
		return fmt.Errorf("%w: it needs %d, and has %d real ones", ErrWouldCount, need, good)
	}
	return nil
}

func minReplicasSetting(ctx context.Context, server *conn.Server, name string) (int, error) {
	text, err := server.Setting(ctx, name)
	if err != nil {
		return 0, fmt.Errorf("%w, and its value is hidden: %w", ErrWouldCount, err)
	}
	value, _ := strconv.Atoi(text)
	return value, nil
}

// guard keeps a stream's link alive, and watches the server for a reason to end the link.
//
// The guard only ever acknowledges offset 0, so WAIT never counts us and FAILOVER never
// picks us. A server that shuts down would wait for such a replica. But the server asks
// for acknowledgements first, and we then read the remaining writes and disconnect.
type guard struct {
	stream  *stream
	options source.Options
	// heardAt is when the server last answered, if only to say that it is busy.
	heardAt time.Time
}

// run returns the reason when the link must end. It returns nil if the link has ended by itself.
func (g *guard) run(ctx context.Context) error {
	// After a diskless snapshot the server starts the stream at an ACK. An ACK may come too
	// early for that, so the first rounds follow each other quickly.
	const quickRounds = 10
	s := g.stream
	g.heardAt = time.Now()
	stop := s.Stop // It becomes nil once we are told to stop.
	stopOffset := int64(-1)

	for round := 0; ; round++ {
		if err := s.link.Send("REPLCONF", "ACK", "0"); err != nil {
			return nil // The stream sees the failure after it has read what is left.
		}
		info, err := g.checkServer(ctx)
		serverOffset := info.Int("master_repl_offset")
		shuttingDown := errors.Is(err, errShuttingDown)
		if mustLeaveNow(err) {
			return err
		}
		if shuttingDown && s.hasReceived(serverOffset) {
			return err
		}
		// When we are told to stop, the writes made so far are still received.
		stopping := stop == nil
		answered := info["master_repl_offset"] != ""
		if stopping && answered && stopOffset < 0 {
			stopOffset = serverOffset
		}
		if stopOffset >= 0 && s.hasReceived(stopOffset) {
			return context.Canceled
		}

		// A client that calls WAIT without pause must not make us poll as fast.
		time.Sleep(idleInterval)
		aboutToLeave := stopping || shuttingDown
		if aboutToLeave || round < quickRounds {
			wake.Send(s.wakeGuard)
		}
		var recountReplicas <-chan time.Time
		if hasMinReplicas(info) {
			recountReplicas = time.After(2 * idleInterval)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-stop:
			stop = nil
		case <-s.wakeGuard:
		case <-recountReplicas:
		case <-time.After(untilNextLook()):
		}
	}
}

// untilNextLook puts a look at the start of each second. That look counts the keys that a
// restore of the second before would give.
func untilNextLook() time.Duration {
	return time.Until(time.Now().Truncate(lookEvery).Add(lookEvery))
}

// checkServer reads INFO, passes the count of keys on to the stream, and fails if we may
// no longer follow this server. It returns the INFO even with an error.
func (g *guard) checkServer(ctx context.Context) (conn.Info, error) {
	ctx, cancel := context.WithTimeout(ctx, lookTimeout)
	defer cancel()
	server := g.stream.server
	asked := g.stream.now()
	info, err := g.stream.look(ctx)
	if g.hangs(err) {
		return info, fmt.Errorf("%w: %w", errGivenUp, err)
	}
	if err != nil || info["loading"] == "1" {
		return info, err
	}
	g.stream.count(info, asked)
	return info, mayFollow(ctx, server, g.options, info)
}

// hangs takes the outcome of a look, and reports whether the server has been silent for too long.
func (g *guard) hangs(lookErr error) bool {
	if !errors.Is(lookErr, conn.ErrHung) {
		g.heardAt = time.Now()
		return false
	}
	return time.Since(g.heardAt) > min(conn.HangTime, g.options.Timeout)
}

// mustLeaveNow reports whether an error of checkServer ends the link at once. One failure to
// read INFO does not end the link.
func mustLeaveNow(err error) bool {
	return errors.Is(err, ErrWouldCount) || errors.Is(err, ErrStandby) || errors.Is(err, errGivenUp)
}

// awaitLeftBehind returns errLeftBehind once the server no longer gets its group's writes, and nil
// when ctx ends. It runs beside the guard, which a Sentinel that hangs must not hold up.
func awaitLeftBehind(ctx context.Context, group conn.Address, server *conn.Server) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(time.Second):
		}
		if isLeftBehind(ctx, group, server) {
			return errLeftBehind
		}
	}
}

func isLeftBehind(ctx context.Context, group conn.Address, server *conn.Server) bool {
	ctx, cancel := context.WithTimeout(ctx, lookTimeout)
	defer cancel()
	info, err := server.ReadInfo(ctx)
	return err == nil && group.LeftBehind(ctx, info)
}
