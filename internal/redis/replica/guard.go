package replica

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"redoubt/internal/diagnosis"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
)

// This file keeps the server from mistaking the journal for a real replica.

var (
	errShuttingDown = errors.New("the server is shutting down")
	errLeftBehind   = errors.New("the Sentinels have moved on to another primary")
	// ErrStandby means that another agent has the job while the server is a replica.
	ErrStandby = errors.New("standing by")
	// ErrWouldCount means that following would let writes through that
	// min-replicas-to-write should refuse.
	ErrWouldCount = errors.New("not following, since the journal would count toward min-replicas-to-write")
)

// mayFollow fails while our link would change what the server does.
func mayFollow(ctx context.Context, server *conn.Server, o source.Options, info conn.Info) error {
	if o.OnlyPrimary && (info.IsReplica() || info.MayBeDeposed()) {
		return ErrStandby
	}
	if info["shutdown_in_milliseconds"] != "" {
		return errShuttingDown
	}
	if info["min_slaves_good_slaves"] == "" || info.IsReplica() {
		return nil
	}
	// Any connected replica counts, whatever it acknowledges. So we stay only
	// while real ones are enough; without them there are no writes to miss.
	var need, maxLag int
	for name, into := range map[string]*int{"min-slaves-to-write": &need, "min-slaves-max-lag": &maxLag} {
		text, err := server.Setting(ctx, name)
		if err != nil {
			return fmt.Errorf("%w, and its value is hidden: %w", ErrWouldCount, err)
		}
		*into, _ = strconv.Atoi(text)
	}
	good := 0
	for _, r := range info.Replicas() {
		if r.Port > 0 && r.Online && r.Lag <= maxLag {
			good++
		}
	}
	if good < need {
		return fmt.Errorf("%w: it needs %d, and has %d real ones", ErrWouldCount, need, good)
	}
	return nil
}

// guard keeps the link alive, and returns when it must end.
//
// It only ever acknowledges offset 0, so WAIT never counts us and FAILOVER never
// picks us. A stopping server would wait for that replica, but it asks for
// acknowledgements first; we then read what is left, and leave.
func (s *stream) guard(ctx context.Context, o source.Options) error {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	stop, stopAt, asked := s.Stop, int64(-1), time.Now()
	// After a diskless snapshot the stream starts at an ACK, and one may come too early.
	for eager := 10; ; eager-- {
		if err := s.link.Send("REPLCONF", "ACK", "0"); err != nil {
			return nil // the reader finds out, after it has read what is left
		}
		ask, cancel := context.WithTimeout(ctx, 5*time.Second)
		info, err := s.server.ReadInfo(ask)
		if err == nil && info["loading"] != "1" {
			keys, _ := info.Keys()
			s.keys.Store(keys)
			err = mayFollow(ask, s.server, o, info)
		}
		if err == nil && time.Since(asked) > time.Second {
			if asked = time.Now(); o.Address.LeftBehind(ask, info) {
				err = errLeftBehind
			}
		}
		cancel()
		if errors.Is(err, ErrWouldCount) || errors.Is(err, ErrStandby) || errors.Is(err, errLeftBehind) ||
			errors.Is(err, errShuttingDown) && s.received.Load() >= info.Int("master_repl_offset") {
			return err
		}
		// When we are told to stop, the writes made so far are still taken.
		if stop == nil && stopAt < 0 {
			stopAt = info.Int("master_repl_offset")
		}
		if stop == nil && s.received.Load() >= stopAt {
			return context.Canceled
		}
		// A client that calls WAIT without pause must not make us poll as fast.
		time.Sleep(idleEvery)
		if eager > 0 || stop == nil || errors.Is(err, errShuttingDown) {
			signal(s.poke)
		}
		var soon <-chan time.Time
		if info["min_slaves_good_slaves"] != "" {
			soon = time.After(2 * idleEvery)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-stop:
			stop = nil
		case <-s.poke:
		case <-soon:
		case <-ticker.C:
		}
	}
}

// Diagnose names the side effects of following that cannot be avoided.
func Diagnose(ctx context.Context, o source.Options) (checks diagnosis.List) {
	const topic, useReplica = "journal", "point --redis at a replica"
	server, err := conn.DialReplica(ctx, o.Address)
	if err != nil {
		return nil
	}
	defer server.Close()
	info, err := server.ReadInfo(ctx)
	if err != nil {
		return nil // source.Diagnose has said why
	}
	checks.Try(topic, server.MaySync(ctx, info), "PSYNC and REPLCONF are allowed", "docs/journal.md has the ACL")
	if size := info.Int("repl_backlog_size"); size < 16<<20 {
		checks.Warn(topic, fmt.Sprintf("the server's backlog is %d KiB; more writes than that while the link is down leave a gap", size>>10), "raise repl-backlog-size, to 64mb or so")
	}
	if info.IsReplica() {
		return checks
	}
	if info["min_slaves_good_slaves"] != "" {
		checks.Warn(topic, "min-replicas-to-write counts the journal as a replica, for a fraction of a second after a real one is lost; the journal then waits until it is back", useReplica)
	}
	checks.Warn(topic, "the server lists the journal among its replicas: WAIT, Sentinel and FAILOVER never pick it, but FAILOVER with no real replica pauses writes in place of failing", "give FAILOVER a TO or a TIMEOUT, or "+useReplica)
	return checks
}
