package load

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/conn"
	"redoubt/internal/rig"
)

// addMembers runs command for the numbers up to count. It gives each number, and a name made from it.
func addMembers(r *rig.Redis, command, key string, count int) {
	const script = "for i = 1, ARGV[2] do redis.call(ARGV[1], KEYS[1], i, redis.sha1hex(i)) end return 1"
	r.Run("EVAL", script, "1", key, command, fmt.Sprint(count))
}

const farFuture = "4000000000000"

// fillLarge writes a value of each type that is too large for one command, and returns their names.
func fillLarge(r *rig.Redis) []string {
	r.Run("SET", "string", noise(1500_000), "PXAT", farFuture)
	addMembers(r, "RPUSH", "list", 25_000)
	addMembers(r, "SADD", "set", 7000)
	addMembers(r, "HSET", "hash", 7000)
	addMembers(r, "ZADD", "zset", 9000)
	r.Run("ZADD", "zset", "inf", "top", "-inf", "bottom", "5e-324", "tiny", "0.1", "tenth", "1.7976931348623157e308", "")
	r.Run("PEXPIREAT", "zset", farFuture)
	fillStream(r)
	keys := []string{"string", "list", "set", "hash", "zset", "stream"}
	if r.Knows("HPEXPIREAT") {
		r.Run("EVAL", "for i = 1, 7000, 3 do redis.call('HPEXPIREAT', 'hash', ARGV[1] + i, 'FIELDS', 1, i) end return 1", "0", farFuture)
	}
	if r.Knows("ARSET") {
		r.Run("EVAL", "for i = 1, 7000 do redis.call('ARSET', 'array', i * 3, redis.sha1hex(i)) end return 1", "0")
		r.Run("ARINSERT", "array", "1.5", "7")
		keys = append(keys, "array")
	}
	return keys
}

// fillStream writes a stream whose pending entries include deleted and trimmed ones.
func fillStream(r *rig.Redis) {
	r.Run("EVAL", "for i = 1, 3000 do redis.call('XADD', 'stream', i .. '-1', 'n', i, 'text', string.rep('x', 400)) end return 1", "0")
	for _, command := range []string{
		"XGROUP CREATE stream first 0", "XGROUP CREATE stream second 10-1", "XGROUP CREATE stream unused $",
		"XREADGROUP GROUP first bob COUNT 1500 STREAMS stream >", "XREADGROUP GROUP first ann COUNT 1000 STREAMS stream >",
		"XREADGROUP GROUP second ann COUNT 20 STREAMS stream >", "XGROUP CREATECONSUMER stream second idle",
		"XCLAIM stream first ann 0 7-1 900-1 TIME 1234567 RETRYCOUNT 9", "XACK stream first 8-1",
		"XDEL stream 20-1 900-1 3000-1", "XTRIM stream MINID 15",
	} {
		r.Run(strings.Fields(command)...)
	}
	if r.Knows("XNACK") {
		r.Run(strings.Fields("XNACK stream first FAIL IDS 3 50-1 20-1 40-1")...)
		r.Run(strings.Fields("XCFGSET stream IDMP-DURATION 5000 IDMP-MAXSIZE 50")...)
		r.Run(strings.Fields("XADD stream IDMP producer token * n last")...)
	}
}

// withoutLayout leaves out of XINFO's reply how a stream is stored, and when its consumers were seen.
func withoutLayout(reply any) any {
	items, isList := reply.([]any)
	if !isList {
		return reply
	}
	var kept []any
	for i := 0; i < len(items); i++ {
		switch items[i] {
		case "radix-tree-keys", "radix-tree-nodes", "seen-time", "active-time":
			i++
		default:
			kept = append(kept, withoutLayout(items[i]))
		}
	}
	return kept
}

// stateOf describes the keys of fillLarge, with what a digest leaves out.
func stateOf(r *rig.Redis) string {
	digests := r.Digests()
	state := fmt.Sprintln(digests)
	for _, key := range slices.Sorted(maps.Keys(digests)) {
		state += fmt.Sprintln(key, r.TTL(r.Context(), key).Val() > 0, r.Do(r.Context(), "PEXPIRETIME", key).Val())
	}
	if digests["hash"] != "" && r.Knows("HPEXPIRETIME") {
		state += fieldsOf(r, "hash")
	}
	if digests["stream"] != "" {
		state += fmt.Sprintln(withoutLayout(r.Run("XINFO", "STREAM", "stream", "FULL", "COUNT", "0").Val()))
	}
	if digests["array"] != "" {
		state += fmt.Sprintln(r.Run("ARNEXT", "array").Val())
	}
	return state
}

func sameText(t *testing.T, got, want string) {
	t.Helper()
	same := 0
	for same < min(len(got), len(want)) && got[same] == want[same] {
		same++
	}
	from := max(same-100, 0)
	if got != want {
		t.Errorf("got ...%.200s, want ...%.200s", got[from:], want[from:])
	}
}

// calls counts how often the server has run a command.
func calls(t *testing.T, r *rig.Redis, command string) (n int) {
	_, line, _ := strings.Cut(r.Info(t.Context(), "commandstats").Val(), "cmdstat_"+command+":calls=")
	_, _ = fmt.Sscanf(line, "%d", &n) // A command that has not run has no line.
	return n
}

// documentedUser makes a user with the rules of the manual that apply to the server, and returns its address.
func documentedUser(t *testing.T, r *rig.Redis) conn.Address {
	manual := string(rig.ReadFile(t, filepath.Join(rig.Root(), "docs/restore-into.md")))
	command := regexp.MustCompile("(?m)^ACL SETUSER restorer .*$").FindString(manual)
	r.Run(strings.Fields(command)...)
	flavor, version := r.Release()
	for _, row := range regexp.MustCompile("(?m)^\\| ([^|]+) \\| `(\\+[^`]+)` \\|").FindAllStringSubmatch(manual, -1) {
		since := regexp.MustCompile(`(?i)` + flavor + ` (\d\.\d)`).FindStringSubmatch(row[1])
		forCluster := row[1] == "A cluster" && r.Field("cluster_enabled") == "1"
		if forCluster || since != nil && version >= since[1] {
			r.Run(strings.Fields("ACL SETUSER restorer " + strings.ReplaceAll(row[2], `\|`, "|"))...)
		}
	}
	a := at(r)
	a.User = "restorer"
	a.Password = "PASSWORD"
	return a
}

func TestLargeValues(t *testing.T) {
	t.Parallel()
	from := start(t)
	keys := fillLarge(from)
	d := saved(t, from)
	want := stateOf(from)
	all := fmt.Sprintf("restored %d, existing 0, expired 0, failed 0, functions 0", len(keys))

	t.Run("go in pieces, with the documented ACL", func(t *testing.T) {
		to := start(t, "--appendonly", "yes")
		replica := replicaAt(t, to, to.Addr)
		user := documentedUser(t, to)
		equal(t, "dry run", counts(restore(t, user, Options{DryRun: true}, d)), all)
		equal(t, "writes of the dry run", to.Field("rdb_changes_since_last_save"), "0")
		r := restore(t, user, Options{}, d)
		equal(t, "counts, warnings", fmt.Sprint(counts(r), r.Warnings), all+"[]")
		sameText(t, stateOf(to), want)
		equal(t, "the RESTORE that checks permission is the only one", calls(t, to, "restore"), 2)
		equal(t, "a sorted set takes several commands", calls(t, to, "zadd") >= 5, true)

		to.Run("SADD", "set", "live")
		equal(t, "kept", restore(t, user, Options{}, d).Existing, int64(len(keys)))
		equal(t, "the live member", to.SIsMember(t.Context(), "set", "live").Val(), true)
		to.Run("PEXPIREAT", "set", farFuture)
		r = restore(t, user, Options{Replace: true}, d)
		equal(t, "replaced", fmt.Sprint(counts(r), r.Warnings), all+"[]")
		equal(t, "denied commands", fmt.Sprint(to.Run("ACL", "LOG").Val()), "[]")
		awaitReplica(t, to, replica)
		sameText(t, stateOf(replica), want)
		to.Kill()
		to.Restart()
		sameText(t, stateOf(to), want)
	})

	t.Run("go whole with an older ACL", func(t *testing.T) {
		to := start(t, "--lazyfree-lazy-server-del", "no")
		to.Run(strings.Fields("ACL SETUSER old on >secret ~* +info +restore +exists +select +config|get +module|list +bgsave")...)
		to.Run("SET", "set", "live")
		user := at(to)
		user.User = "old"
		user.Password = "secret"
		r := restore(t, user, Options{Replace: true}, d)
		mentions(t, fmt.Sprint(r.Warnings), "may block", "+multi", "+memory|usage")
		sameText(t, stateOf(to), want)
	})

	t.Run("go whole without the right to temporary keys", func(t *testing.T) {
		to := start(t, strings.Fields("--user default on nopass ~zset +@all")...)
		r := restore(t, at(to), Options{Match: []string{"zset"}}, d)
		mentions(t, fmt.Sprint(r.Warnings), "may block", "~redoubt:tmp:*")
		equal(t, "members", to.ZCard(t.Context(), "zset").Val(), from.ZCard(t.Context(), "zset").Val())
	})

	t.Run("go into a cluster", func(t *testing.T) {
		c := startCluster(t, 2)
		documentedUser(t, c.Nodes[0])
		user := documentedUser(t, c.Nodes[1])
		// Empty braces make a server hash the whole name.
		r := restore(t, user, Options{Prefix: "{}"}, d)
		equal(t, "counts, warnings", fmt.Sprint(counts(r), r.Warnings), all+"[]")
		digests := map[string]string{}
		for key, digest := range from.Digests() {
			digests["{}"+key] = digest
		}

		slot := cluster.Slot([]byte("list"))
		other := otherNode(c, slot)
		moveMidway := &whenBuilding{t: t, server: c.Owner(slot), do: func(string) { c.MoveSlot(slot, other) }}
		restore(t, user, Options{Match: []string{"list"}, Progress: moveMidway}, d)
		equal(t, "the slot has moved", c.Owner(slot), other)
		digests["list"] = digests["{}list"]
		sameKeys(t, c.Dump(), digests)
	})
}

// A whenBuilding is a Progress that calls do once, as soon as the server has a temporary key.
type whenBuilding struct {
	t      *testing.T
	server *rig.Redis
	do     func(temporary string)
}

func (w *whenBuilding) Write(p []byte) (int, error) {
	keys := w.server.Keys(w.t.Context(), "redoubt:tmp:*").Val()
	if len(keys) > 0 && w.do != nil {
		w.do(keys[0])
		w.do = nil
	}
	return len(p), nil
}

func TestSmallBulkLimit(t *testing.T) {
	t.Parallel()
	from := start(t)
	addMembers(from, "HSET", "hash", 27_000)
	addMembers(from, "SADD", "set", 27_000)
	from.Run("SET", "compressible", strings.Repeat("x", 2<<20))
	to := start(t, "--proto-max-bulk-len", "1mb", "--client-query-buffer-limit", "1mb")
	restore(t, at(to), Options{}, saved(t, from))
	equal(t, "digest", to.Fingerprint(), from.Fingerprint())

	from.Run("HSET", "hash", "one field", noise(1<<20+1))
	refused(t, to, Options{Replace: true}, saved(t, from), `"hash"`, "proto-max-bulk-len")
}

func TestLargeValueIsNeverSeenInPart(t *testing.T) {
	t.Parallel()
	from := start(t)
	addMembers(from, "ZADD", "key", 20_000)
	d := saved(t, from)
	to := start(t)
	stopped := errors.New("stopped by hand")
	for problem, disturb := range map[string]func(temporary string, cancel context.CancelCauseFunc){
		"stopped by hand": func(_ string, cancel context.CancelCauseFunc) { cancel(stopped) },
		"disappeared":     func(temporary string, _ context.CancelCauseFunc) { to.Run("PEXPIREAT", temporary, "1") },
	} {
		to.Run("SET", "key", "live")
		ctx, cancel := context.WithCancelCause(t.Context())
		progress := &whenBuilding{t: t, server: to, do: func(temporary string) {
			equal(t, "the temporary key expires", to.TTL(t.Context(), temporary).Val() > 0, true)
			disturb(temporary, cancel)
		}}
		_, err := Into(ctx, at(to), []Dump{d}, Options{Replace: true, Progress: progress})
		cancel(nil)
		fails(t, err, problem)
		equal(t, problem, fmt.Sprint(slices.Collect(maps.Keys(to.Digests())), to.Get(t.Context(), "key").Val()), "[key]live")
	}

	to.Run("DEL", "key")
	writeMidway := &whenBuilding{t: t, server: to, do: func(string) { to.Run("SET", "key", "newer") }}
	equal(t, "a key that came meanwhile", restore(t, at(to), Options{Progress: writeMidway}, d).Existing, 1)
	equal(t, "keys", fmt.Sprint(to.Keys(t.Context(), "*").Val(), to.Get(t.Context(), "key").Val()), "[key]newer")
}

func TestLargeLiveValueIsFreedInTheBackground(t *testing.T) {
	t.Parallel()
	from := start(t)
	from.Run("SET", "key", "small", "PXAT", farFuture)
	from.Run("SET", "other", "small")
	to := start(t, "--lazyfree-lazy-server-del", "no")
	addMembers(to, "ZADD", "key", 50_000)
	restore(t, at(to), Options{Replace: true}, saved(t, from))
	sameText(t, stateOf(to), stateOf(from))
	rig.WaitFor(t, "the value to be freed", func() bool { return to.Field("lazyfree_pending_objects") == "0" })
	equal(t, "freed in the background", to.Field("lazyfreed_objects"), "1")
}

func TestSeveralLargeStreams(t *testing.T) {
	t.Parallel()
	from, to := start(t), start(t)
	fillStream(from)
	for i := range 6 {
		name := fmt.Sprint("copy:", i)
		from.Run("COPY", "stream", name)
		from.Run("XGROUP", "CREATE", name, name, "0")
	}
	// The groups of a stream that is kept must not go to the next stream.
	to.Run("MSET", "copy:1", "live", "copy:3", "live", "copy:5", "live")
	equal(t, "restored", restore(t, at(to), Options{}, saved(t, from)).Restored, 4)
	for _, name := range []string{"copy:0", "copy:2", "copy:4", "stream"} {
		sameText(t, fmt.Sprint(to.Run("XINFO", "GROUPS", name).Val()), fmt.Sprint(from.Run("XINFO", "GROUPS", name).Val()))
	}
}

func TestTemporaryKeysInABackupAreLeftOut(t *testing.T) {
	t.Parallel()
	from := start(t)
	from.Run("MSET", temporaryPrefix+"half", "built", "key", "value")
	to := start(t)
	r := restore(t, at(to), Options{}, saved(t, from))
	equal(t, "keys", fmt.Sprint(to.Keys(t.Context(), "*").Val()), "[key]")
	mentions(t, fmt.Sprint(r.Warnings), "left out")
}
