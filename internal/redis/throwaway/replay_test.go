package throwaway

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/rig"
)

func startEmpty(t *testing.T) *Server {
	t.Helper()
	t.Parallel()
	s, err := Start(t.Context(), t.TempDir(), Options{Binary: rig.RedisBinary(t)})
	rig.Must(t, err)
	t.Cleanup(s.Stop)
	return s
}

func aofOf(parts ...[]byte) AOF {
	content := bytes.Join(parts, nil)
	return AOF{File: bytes.NewReader(content), Size: int64(len(content))}
}

func TestReplayRunsEveryCommandAndExpiresNothing(t *testing.T) {
	s := startEmpty(t)
	rig.Must(t, s.Replay(t.Context(), aofOf(
		aof.Annotation(aof.NoteTime, "1"),
		aof.Command("SET", "overdue", "1"),
		aof.Command("PEXPIREAT", "overdue", "1000"),
		aof.Command("REPLCONF", "GETACK", "*"),
		aof.Command("SET", "large", strings.Repeat("x", 3*maxUnsent)),
		bytes.Repeat(aof.Command("INCR", "counter"), 50000),
	)))
	keys, _ := s.Info.Keys()
	counter := s.Get(t.Context(), "counter").Val()
	if keys != 3 || counter != "50000" {
		t.Fatalf("%d keys, and the counter is %q", keys, counter)
	}
}

func TestReplayNeverHangs(t *testing.T) {
	endlessScript := aof.Command("EVAL", "while true do end", "0")
	for name, file := range map[string]AOF{
		"an open transaction":  aofOf(aof.Command("MULTI"), aof.Command("SET", "a", "1")),
		"a command that waits": aofOf(aof.Command("BLPOP", "list", "0"), aof.Command("SET", "a", "1")),
		"an endless script":    aofOf(endlessScript),
		"a promotion":          aofOf(aof.Command("SLAVEOF", "NO", "ONE"), aof.Command("SET", "a", "1")),
		"a dump too new":       {File: strings.NewReader("REDIS0999\xff12345678"), DumpSize: 18, Size: 18},
	} {
		t.Run(name, func(t *testing.T) {
			s := startEmpty(t)
			s.stallLimit = 300 * time.Millisecond
			err := s.Replay(t.Context(), file)
			if err == nil {
				t.Fatal("the replay passed")
			}
			t.Log(err)
		})
	}
	t.Run("cancelled", func(t *testing.T) {
		s := startEmpty(t)
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(100*time.Millisecond, cancel)
		if err := s.Replay(ctx, aofOf(endlessScript)); !errors.Is(err, context.Canceled) {
			t.Fatal(err)
		}
	})
}

func TestPrimaryAdmitsOnlyAClientWithThePassword(t *testing.T) {
	p, err := listenAsPrimary()
	rig.Must(t, err)
	defer p.close()
	connect := func(commands ...[]byte) net.Conn {
		client, err := net.Dial("tcp", p.listener.Addr().String())
		rig.Must(t, err)
		t.Cleanup(func() { _ = client.Close() })
		_, err = client.Write(bytes.Join(commands, nil))
		rig.Must(t, err)
		return client
	}
	psync := aof.Command("PSYNC", "?", "-1")

	connect() // A silent client holds up nobody.
	for _, login := range [][]byte{nil, aof.Command("AUTH", "wrong"), aof.Command("AUTH")} {
		reply, _ := io.ReadAll(connect(login, psync))
		if len(reply) > 0 || len(p.replica) > 0 {
			t.Fatalf("after %q the client got %q", login, reply)
		}
	}
	connect(aof.Command("AUTH", p.password), psync)
	rig.WaitFor(t, "the replica", func() bool { return len(p.replica) == 1 })
}
