package conn

import (
	"errors"
	"io"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"redoubt/internal/rig"
)

// hastyServer connects with a short HangTime.
func hastyServer(t *testing.T, r *rig.Redis) *Server {
	const hangTime = 2 * time.Second
	s := Connect(Address{Network: "tcp", Addr: r.Addr})
	t.Cleanup(func() { _ = s.Close() })
	return &Server{Address: s.Address, Client: s.WithTimeout(hangTime), hangTime: hangTime}
}

func TestSilentServerIsGivenUpOn(t *testing.T) {
	t.Parallel()
	r := rig.StartRedis(t, t.TempDir(), "--repl-diskless-sync", "yes", "--rdb-key-save-delay", "1000000")
	r.Fill(100)
	s := hastyServer(t, r)
	link, err := s.Link(t.Context(), true)
	rig.Must(t, err)
	defer link.Conn.Close()
	_, err = link.PSync("", 0)
	rig.Must(t, err)
	r.Signal(syscall.SIGSTOP)

	snapshotErr := link.ReadSnapshot(io.Discard)
	_, readyErr := s.Ready(t.Context())
	for _, err := range []error{snapshotErr, readyErr} {
		// A server that is out of reach passes for stopped, and its files may then be replaced.
		if !errors.Is(err, ErrHung) || errors.Is(err, ErrUnreachable) {
			t.Errorf("got %v", err)
		}
	}
}

func TestScriptThatOutlastsTheHangTimeIsWaitedFor(t *testing.T) {
	t.Parallel()
	r := rig.StartRedis(t, t.TempDir(), "--lua-time-limit", "10", "--repl-diskless-sync", "yes")
	s := hastyServer(t, r)
	waiting, err := s.Link(t.Context(), true)
	rig.Must(t, err)
	defer waiting.Conn.Close()
	late, err := s.Link(t.Context(), true)
	rig.Must(t, err)
	defer late.Conn.Close()

	// The first link has asked before the script begins, and hears nothing while it runs.
	r.Run("CONFIG", "SET", "repl-diskless-sync-delay", "2")
	failures := make(chan error, 3)
	sync := func(l *Link) {
		_, err := l.PSync("", 0)
		if err == nil {
			err = l.ReadSnapshot(io.Discard)
		}
		failures <- err
	}
	go sync(waiting)
	rig.WaitFor(t, "the request", func() bool { return r.Field("sync_full") == "1" })
	const script = `local from = tonumber(redis.call('TIME')[1]) while tonumber(redis.call('TIME')[1]) < from + 4 do end`
	go r.Eval(t.Context(), script, nil)
	rig.WaitFor(t, "BUSY", func() bool { return redis.HasErrorPrefix(r.Ping(t.Context()).Err(), "BUSY") })
	go sync(late)
	_, err = s.Ready(t.Context())
	failures <- err
	for range cap(failures) {
		rig.Must(t, <-failures)
	}
}
