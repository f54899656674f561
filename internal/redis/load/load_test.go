package load

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/conn"
	"redoubt/internal/rig"
)

func noise(size int) string {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(b)
	return string(b)
}

func TestEveryTypeAndDatabase(t *testing.T) {
	t.Parallel()
	from, to := start(t), start(t)
	from.Fill(2000)
	from.Run("FUNCTION", "LOAD", libraryCode)
	from.Run("XGROUP", "CREATE", "stream:1", "group", "0")
	setIn(from, 0, "", "an empty name")
	setIn(from, 3, strings.Repeat("long\r\nname", 100), noise(largePayload+1))
	setIn(from, 15, "12", noise(largePayload/2))
	d := saved(t, from)
	empty := to.Fingerprint()

	want := "restored 12003, existing 0, expired 0, failed 0, functions 1"
	equal(t, "dry run", counts(restore(t, at(to), Options{DryRun: true}, d)), want)
	equal(t, "after the dry run", to.Fingerprint()+to.Field("rdb_changes_since_last_save"), empty+"0")

	var progress bytes.Buffer
	r := restore(t, at(to), Options{Progress: &progress}, d)
	equal(t, "first run", counts(r), want)
	equal(t, "digest", to.Fingerprint(), from.Fingerprint())
	equal(t, "expiry", to.Run("PEXPIRETIME", "string:4").Val(), from.Run("PEXPIRETIME", "string:4").Val())
	equal(t, "function", fmt.Sprint(to.Run("FCALL", "f", "0").Val()), "1")
	equal(t, "progress", int64(progress.Len()), d.Summary.Size)
	equal(t, "durable, saves, warnings", fmt.Sprintln(r.Durable, to.Field("rdb_saves"), r.Warnings), "false 0 []\n")
	mentions(t, r.Persistence, "no persistence")

	to.Run("SET", "hash:1", "live")
	to.Run("DEL", "list:1")
	for _, dry := range []bool{true, false} {
		r = restore(t, at(to), Options{DryRun: dry}, d)
		equal(t, "second run", counts(r), "restored 1, existing 12002, expired 0, failed 0, functions 0")
	}
	equal(t, "kept", to.Get(t.Context(), "hash:1").Val(), "live")
	mentions(t, fmt.Sprint(restore(t, at(to), Options{Replace: true, DryRun: true}, d).Warnings), "12003 of the keys exist")
	equal(t, "replacing", counts(restore(t, at(to), Options{Replace: true}, d)), want)
	equal(t, "digest", to.Fingerprint(), from.Fingerprint())
}

func TestSelection(t *testing.T) {
	t.Parallel()
	from, to := start(t), start(t)
	from.Fill(12)
	from.Run("FUNCTION", "LOAD", libraryCode)
	setIn(from, 2, "hash:1", "other")
	setIn(from, 2, "only", "here")
	d := saved(t, from)

	r := restore(t, at(to), Options{Match: []string{"hash:1?", "set:[2-3]"}, Prefix: "old:"}, d)
	equal(t, "counts", counts(r), "restored 5, existing 0, expired 0, failed 0, functions 0")
	keys := to.Keys(t.Context(), "*").Val()
	slices.Sort(keys)
	equal(t, "keys", fmt.Sprint(keys), "[old:hash:10 old:hash:11 old:hash:12 old:set:2 old:set:3]")

	r = restore(t, at(to), Options{DBs: map[int]int{2: 9}, Functions: new(true)}, d)
	equal(t, "remapped", counts(r), "restored 2, existing 0, expired 0, failed 0, functions 1")
	mentions(t, to.Field("db9"), "keys=2,")

	r = restore(t, at(to), Options{Match: []string{"hash:*"}, Exclude: []string{"*:1*", "hash:[4-9]"}, Prefix: "some:"}, d)
	equal(t, "narrowed", counts(r), "restored 2, existing 0, expired 0, failed 0, functions 0")
	equal(t, "keys", to.Exists(t.Context(), "some:hash:2", "some:hash:3").Val(), 2)
	r = restore(t, at(to), Options{Exclude: []string{"*:*"}, DryRun: true, Replace: true}, d)
	equal(t, "all but", counts(r), "restored 1, existing 0, expired 0, failed 0, functions 0")

	merged := map[int]int{0: 5, 2: 5}
	refused(t, to, Options{DBs: merged, Replace: true}, d, `"hash:1"`, "[0 2]", "database 5")
	equal(t, "merged", restore(t, at(to), Options{DBs: merged, Match: []string{"only", "list:*"}}, d).Restored, 13)

	j := newJob([]Dump{d}, Options{DBs: merged, DryRun: true})
	defer j.target.close()
	fails(t, j.prepare(t.Context(), at(to)), `"hash:1"`)
	fails(t, j.checkClashes(t.Context(), 5), `"hash:1"`)

	r = restore(t, at(to), Options{Match: []string{"nothing"}}, d)
	mentions(t, fmt.Sprint(r.Warnings, r.Persistence), "no key that is selected", "Nothing was written")
}

func TestExpiries(t *testing.T) {
	t.Parallel()
	from, to := start(t), start(t)
	from.Run("SET", "key", "old", "PXAT", "4000000000000")
	d := saved(t, from)
	to.Run("SET", "key", "live")
	o := Options{Replace: true, Now: func() time.Time { return time.UnixMilli(4000000000000) }}
	equal(t, "kept", counts(restore(t, at(to), o, d)), "restored 0, existing 0, expired 1, failed 0, functions 0")
	equal(t, "the live key", to.Get(t.Context(), "key").Val(), "live")
	for ttl, want := range map[rdb.TTL]string{
		{Mode: rdb.TTLShift, By: time.Minute}: "4000000060000",
		{Mode: rdb.TTLDrop}:                   "-1",
	} {
		d.TTL = ttl
		equal(t, "restored", restore(t, at(to), o, d).Restored, 1)
		equal(t, string(ttl.Mode), fmt.Sprint(to.Run("PEXPIRETIME", "key").Val()), want)
	}
}

func TestGlobsAgreeWithKEYS(t *testing.T) {
	t.Parallel()
	r := start(t)
	random := rand.New(rand.NewPCG(1, 2))
	word := func(alphabet string, most int) string {
		b := make([]byte, random.IntN(most+1))
		for i := range b {
			b[i] = alphabet[random.IntN(len(alphabet))]
		}
		return string(b)
	}
	alphabet := `aabbc*?[]^-\`
	if runtime.GOARCH == "amd64" {
		alphabet += "\xE9"
	}
	for range 300 {
		r.Run("SET", word(alphabet, 4), "")
	}
	keys := r.Keys(t.Context(), "*").Val()
	for range rig.Rounds(4000, 200_000) {
		pattern := word(alphabet+"**[]", 7)
		g := compileGlob(pattern)
		got := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !g.matches([]byte(key)) })
		want := r.Keys(t.Context(), pattern).Val()
		slices.Sort(got)
		slices.Sort(want)
		if !slices.Equal(got, want) {
			t.Fatalf("%q matches %q, but on the server %q", pattern, got, want)
		}
	}
	manyStars := compileGlob(strings.Repeat("a*", 50) + "b")
	equal(t, "a pattern that backtracking would never finish", manyStars.matches(bytes.Repeat([]byte("a"), 100_000)), false)
}

func TestNewerServersDumps(t *testing.T) {
	t.Parallel()
	native := start(t)
	restore(t, at(native), Options{}, dumpAt(t, rig.Sample("redis-7.0.rdb")))
	if !strings.HasPrefix(native.Field("redis_version"), "7.0.") {
		t.Skip("what cannot be restored depends on the server")
	}
	for _, name := range []string{"redis-8.8.rdb", "valkey-9.1.rdb"} {
		to := start(t)
		d := dumpAt(t, rig.Sample(name))
		r, err := Into(t.Context(), at(to), []Dump{d}, Options{DryRun: true})
		fails(t, err, "cannot be restored")
		equal(t, "listed", int64(len(r.Failures)), r.Failed)
		equal(t, "accounted for", r.Restored+r.Expired+r.Failed, d.Summary.Keys)
		refused(t, to, Options{}, d, fmt.Sprint(r.Failed, " of the keys"), "--exclude")
		mentions(t, fmt.Sprint(r.Failures), "--ttl drop")

		d.TTL.Mode = rdb.TTLDrop
		var o Options
		want := d.Summary.Keys
		if d.Summary.Flavor == "redis" {
			o.Match = []string{"[^asv]*", "s[^t]*", "str[^e]*", "stream:[^o]*"}
			want -= 4
			mentions(t, fmt.Sprint(r.Failures), "array needs Redis 8.8", "module vectorset", "given back", "idempotent")
		}
		equal(t, name, restore(t, at(to), o, d).Restored, want)
		// The samples were made by the same commands.
		got := to.Digests()
		for key, digest := range native.Digests() {
			permanent := native.TTL(t.Context(), key).Val() < 0
			leftOut := key == "stream" && o.Match != nil
			if permanent && !leftOut {
				equal(t, name+" "+key, got[key], digest)
			}
		}
	}
}

func redisFindsDamage(t *testing.T, file string) bool {
	check := exec.Command(rig.Need(t, "redis-check-rdb"), file)
	return check.Run() != nil
}

func TestCorpus(t *testing.T) {
	dir := os.Getenv("REDOUBT_CORPUS")
	if dir == "" {
		t.Skip("REDOUBT_CORPUS is not set")
	}
	t.Parallel()
	files, _ := filepath.Glob(filepath.Join(dir, "*", "*.rdb"))
	to, reference := start(t), start(t)
	flavor, release := reference.Release()
	compared := 0
	for _, file := range files {
		d := dumpAt(t, file)
		to.Run("FLUSHALL")
		needsExtensions := len(d.Summary.Modules) > 0 || d.Summary.Enterprise
		loadable := rdb.Loads(d.Summary.Header, flavor, release) && !needsExtensions
		sanitize := "no"
		if !loadable {
			// The reference server cannot load this dump for a comparison, so the target checks each payload in depth.
			sanitize = "yes"
			d.TTL.Mode = rdb.TTLDrop
		}
		to.Run("CONFIG", "SET", "sanitize-dump-payload", sanitize)
		r, err := Into(t.Context(), at(to), []Dump{d}, Options{Replace: true})
		switch {
		case r == nil && len(d.Summary.Modules) > 0:
			fails(t, err, "nothing was written", "module")
			continue
		case r == nil && strings.Contains(file, "stream_v13"):
			fails(t, err, "nothing was written", "idempotent")
			continue
		case err != nil:
			if loadable && redisFindsDamage(t, file) {
				fails(t, err, "Bad data format")
			} else {
				t.Errorf("%s: %v", file, err)
			}
			continue
		}
		equal(t, file, r.Restored+r.Expired, d.Summary.Keys)
		// A Valkey that is no cluster node crashes on loading a slot import.
		if loadable && !strings.Contains(file, "slot_import") {
			rig.WriteFile(t, filepath.Join(reference.Dir, "dump.rdb"), rig.ReadFile(t, file))
			reference.Run("DEBUG", "RELOAD", "NOSAVE")
			equal(t, file, to.Fingerprint(), reference.Fingerprint())
			compared++
		}
	}
	equal(t, "some were compared", compared > 0, true)
}

func TestWaysToConnect(t *testing.T) {
	t.Parallel()
	from, _ := filled(t, 20)
	from.Run("FUNCTION", "LOAD", libraryCode)
	setIn(from, 1, "key", "value")
	d := saved(t, from)
	cert, key := rig.Certificate(t)
	sockets, err := os.MkdirTemp("", "load") // a socket's path must be short
	rig.Must(t, err)
	defer os.RemoveAll(sockets)
	socket := filepath.Join(sockets, "s")
	port := fmt.Sprint(rig.FreePort(t))
	to := start(t, "--unixsocket", socket, "--save", "3600 1",
		"--tls-port", port, "--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", cert)
	const allowed = "+info +restore +exists +select +function|load +config|get +module|list +bgsave"
	to.Run(strings.Fields("ACL SETUSER restorer on >secret ~* " + allowed)...)
	for _, url := range []string{"unix://restorer:secret@" + socket, "rediss://restorer:secret@127.0.0.1:" + port} {
		to.Run("FLUSHALL")
		a, err := conn.ParseAddress(url)
		rig.Must(t, err)
		if a.TLS != nil {
			a.TLS, err = conn.TLSFiles{CA: cert, Cert: cert, Key: key}.Load(a)
			rig.Must(t, err)
		}
		r := restore(t, a, Options{Replace: true}, d)
		equal(t, url, fmt.Sprint(to.Fingerprint(), r.Durable, r.Warnings), fmt.Sprint(from.Fingerprint(), true, []string{}))
	}
}

func TestInterruptions(t *testing.T) {
	t.Parallel()
	_, d := filled(t, 3000)
	stopped := errors.New("stopped by hand")
	for problem, interrupt := range map[string]func(*rig.Redis, context.CancelCauseFunc){
		"stopped by hand":     func(_ *rig.Redis, cancel context.CancelCauseFunc) { cancel(stopped) },
		"can be run again":    func(to *rig.Redis, _ context.CancelCauseFunc) { to.Kill() },
		"raise its maxmemory": func(to *rig.Redis, _ context.CancelCauseFunc) { to.Run("CONFIG", "SET", "maxmemory", "1") },
		"evict": func(to *rig.Redis, _ context.CancelCauseFunc) {
			to.Run("CONFIG", "SET", "maxmemory-policy", "allkeys-random", "maxmemory", "3mb")
		},
	} {
		to := start(t)
		ctx, cancel := context.WithCancelCause(t.Context())
		interruptMidway := &midway{d.Summary.Size / 2, func() { interrupt(to, cancel) }}
		r, err := Into(ctx, at(to), []Dump{d}, Options{Progress: interruptMidway})
		cancel(nil)
		fails(t, err, problem)
		if r == nil || r.Durable {
			t.Errorf("%s: got %+v", problem, r)
		}
	}
}

func TestFailuresWhileSending(t *testing.T) {
	t.Parallel()
	from, d := filled(t, 300)
	to := start(t)
	// The user may write the dump's first key, so the check before the restore passes.
	firstPrefix := ""
	x := rdb.Export{Loads: func(string) bool { return true }}
	x.Key = func(e *rdb.Entry) error {
		if firstPrefix == "" {
			firstPrefix, _, _ = strings.Cut(string(e.Key), ":")
		}
		return nil
	}
	rig.Must(t, x.Run(bytes.NewReader(rig.ReadFile(t, d.Path))))
	to.Run("ACL", "SETUSER", "narrow", "on", ">secret", "+@all", "~"+firstPrefix+":*")
	a := at(to)
	a.User = "narrow"
	a.Password = "secret"
	r, err := Into(t.Context(), a, []Dump{d}, Options{})
	fails(t, err, "1500 of the keys", "NOPERM")
	equal(t, "counts", counts(r), "restored 300, existing 0, expired 0, failed 1500, functions 0")
	equal(t, "listed", len(r.Failures), maxFailures)
	equal(t, "a listed key is in the dump", from.Exists(t.Context(), r.Failures[0].Key).Val(), 1)
}
