package throwaway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"redoubt/internal/redis/conn"
)

const (
	// defaultStallLimit is how long a replay may go without any progress.
	defaultStallLimit = 10 * time.Minute
	pollInterval      = 10 * time.Millisecond
)

// replicaSettings keep the link up however long a step takes, admit values of any size, and
// spare the disk a copy of the dump. A server that lacks one of them does without it.
var replicaSettings = [][2]string{
	{"repl-timeout", "2000000"},
	{"lua-time-limit", "2000000000"},
	{"proto-max-bulk-len", "1024gb"},
	{"client-query-buffer-limit", "1024gb"},
	{"repl-diskless-load", "on-empty-db"},
}

var errLinkClosed = errors.New("it closed the replication link")

// Replay feeds an AOF to an empty server as a primary would. A server that loads an AOF judges
// the expiries of hash fields by today's clock, and passes over commands that fail. A replica
// leaves expiry to its primary, and counts its failures.
//
// The server stays a replica, so it expires nothing. If a command fails, the error is a
// *CommandError. After any error the server is of no more use.
func (s *Server) Replay(ctx context.Context, file AOF) error {
	stopWatching := context.AfterFunc(ctx, s.kill)
	defer stopWatching()
	err := s.replay(ctx, file)
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if _, ok := errors.AsType[*CommandError](err); ok {
		return err
	}
	s.kill()
	<-s.exited
	log := s.readLog()
	if failed := findFailedCommand(log); failed != nil {
		return failed
	}
	return fmt.Errorf("%s could not load the data (%w): %s", s.name(), err, summarizeFailure(log))
}

func (s *Server) replay(ctx context.Context, file AOF) error {
	if err := s.attach(ctx); err != nil {
		return err
	}
	sent := make(chan int64, 1)
	failed := make(chan error, 2)
	go func() {
		offset, err := file.sendTo(s.link)
		if err != nil {
			failed <- err
			return
		}
		sent <- offset
	}()
	go func() {
		_, _ = io.Copy(io.Discard, s.link) // INFO tells more than the acknowledgements do.
		failed <- errLinkClosed
	}()
	if err := s.awaitReplay(ctx, sent, failed); err != nil {
		return err
	}
	// Before Redis 6.0, only the log tells of a failure.
	if failed := findFailedCommand(s.readLog()); failed != nil {
		return failed
	}
	return nil
}

// attach makes the server our replica, and waits until it asks for the data. The password goes
// through the private socket, since other users can read a command line.
func (s *Server) attach(ctx context.Context) (err error) {
	s.primary, err = listenAsPrimary()
	if err != nil {
		return err
	}
	for _, setting := range replicaSettings {
		_ = s.ConfigSet(ctx, setting[0], setting[1]).Err()
	}
	if err := s.ConfigSet(ctx, "masterauth", s.primary.password).Err(); err != nil {
		return fmt.Errorf("CONFIG SET masterauth: %w", err)
	}
	host, port, _ := net.SplitHostPort(s.primary.listener.Addr().String())
	if err := s.Do(ctx, "SLAVEOF", host, port).Err(); err != nil {
		return fmt.Errorf("SLAVEOF: %w", err)
	}
	select {
	case s.link = <-s.primary.replica:
		return nil
	case <-s.exited:
		return errors.New("it has exited")
	case <-time.After(handshakeTimeout):
		return errors.New("it did not connect to the loopback port")
	}
}

// awaitReplay watches the server until it has reached the offset that comes from sent.
func (s *Server) awaitReplay(ctx context.Context, sent <-chan int64, failed <-chan error) error {
	stallLimit := cmp.Or(s.stallLimit, defaultStallLimit)
	patient := conn.Server{Address: s.Address, Client: s.WithTimeout(stallLimit)}
	end := int64(-1)
	lastProgress := ""
	lastProgressAt := time.Now()
	for {
		select {
		case err := <-failed:
			return err
		case end = <-sent:
		case <-time.After(pollInterval):
		}
		info, err := patient.ReadInfo(ctx)
		if err != nil {
			return err
		}
		if info.Int("unexpected_error_replies") > 0 {
			return s.failedCommand(ctx)
		}
		isFollowing := info.IsReplica() && !info.CutOff()
		if isFollowing && info.Int("slave_repl_offset") == end {
			s.Info = info
			return nil
		}
		if progress := progressOf(info); progress != lastProgress {
			lastProgress = progress
			lastProgressAt = time.Now()
		}
		if time.Since(lastProgressAt) > stallLimit {
			return fmt.Errorf("it has made no progress for %s", stallLimit)
		}
	}
}

// progressOf changes whenever the server receives or loads more of the dump, or runs a command.
func progressOf(info conn.Info) string {
	return fmt.Sprintln(info["master_sync_left_bytes"], info["loading_loaded_bytes"], info["slave_repl_offset"])
}
