package load

import (
	"bytes"
	"fmt"
	"maps"
	"path/filepath"
	"strings"
	"testing"

	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/conn"
	"redoubt/internal/rig"
)

const libraryCode = "#!lua name=lib\nredis.register_function('f', function() return 1 end)"

func start(t testing.TB, args ...string) *rig.Redis { return rig.StartRedis(t, t.TempDir(), args...) }

func at(r *rig.Redis) conn.Address { return conn.Address{Network: "tcp", Addr: r.Addr} }

func dumpAt(t testing.TB, path string) Dump {
	t.Helper()
	s, err := rdb.Walk(bytes.NewReader(rig.ReadFile(t, path)), rdb.Options{})
	rig.Must(t, err)
	return Dump{Path: path, Summary: s}
}

// dumpOf writes data to a file of its own.
func dumpOf(t testing.TB, data []byte) Dump {
	t.Helper()
	path := rig.WriteFile(t, filepath.Join(t.TempDir(), "dump.rdb"), data)
	return dumpAt(t, path)
}

// saved has the server save, and returns a copy of its dump.
func saved(t testing.TB, r *rig.Redis) Dump {
	t.Helper()
	r.Run("SAVE")
	return dumpOf(t, rig.ReadFile(t, filepath.Join(r.Dir, "dump.rdb")))
}

// filled returns a server with 6n keys, and its dump.
func filled(t testing.TB, n int) (*rig.Redis, Dump) {
	t.Helper()
	r := start(t)
	r.Fill(n)
	return r, saved(t, r)
}

func setIn(r *rig.Redis, db int, key, value string) {
	r.Run("EVAL", "redis.call('SELECT', ARGV[1]) return redis.call('SET', ARGV[2], ARGV[3])", "0", fmt.Sprint(db), key, value)
}

func restore(t testing.TB, to conn.Address, o Options, dumps ...Dump) *Result {
	t.Helper()
	r, err := Into(t.Context(), to, dumps, o)
	rig.Must(t, err)
	return r
}

// refused expects an error with these words, and a server that was not written to.
func refused(t testing.TB, to *rig.Redis, o Options, d Dump, words ...string) {
	t.Helper()
	before := to.Field("rdb_changes_since_last_save")
	r, err := Into(t.Context(), at(to), []Dump{d}, o)
	fails(t, err, words...)
	equal(t, "result", r, nil)
	equal(t, "writes", to.Field("rdb_changes_since_last_save"), before)
}

func fails(t testing.TB, err error, words ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want %q", words)
	}
	mentions(t, err.Error(), words...)
}

func mentions(t testing.TB, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q lacks %q", text, word)
		}
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func sameKeys(t testing.TB, got, want map[string]string) {
	t.Helper()
	if len(want) == 0 || !maps.Equal(got, want) {
		t.Errorf("%d keys differ from the %d wanted", len(got), len(want))
	}
}

func counts(r *Result) string {
	return fmt.Sprintf("restored %d, existing %d, expired %d, failed %d, functions %d",
		r.Restored, r.Existing, r.Expired, r.Failed, r.Functions)
}

// A midway is a Progress that calls do once, on the restore's goroutine, after left bytes have been read.
type midway struct {
	left int64
	do   func()
}

func (m *midway) Write(p []byte) (int, error) {
	m.left -= int64(len(p))
	if m.left <= 0 && m.do != nil {
		m.do()
		m.do = nil
	}
	return len(p), nil
}
