package rdb

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"redoubt/internal/rig"
)

var (
	shift = TTL{Mode: TTLShift, By: time.Second}
	drop  = TTL{Mode: TTLDrop}
	never = le(math.MaxUint64, 8)
)

func rewritten(t testing.TB, data []byte, ttl TTL) []byte {
	t.Helper()
	var out bytes.Buffer
	rig.Must(t, Rewrite(&out, bytes.NewReader(data), ttl))
	return out.Bytes()
}

// exported lists the entries for a server such as "redis 7.0".
func exported(r io.Reader, server string, x Export) (entries []Entry, _ error) {
	flavor, release, _ := strings.Cut(server, " ")
	x.Loads = func(header string) bool { return Loads(header, flavor, release) }
	x.Key = func(e *Entry) error {
		kept := *e
		kept.Key = bytes.Clone(e.Key)
		kept.Payload = bytes.Clone(e.Payload)
		entries = append(entries, kept)
		return nil
	}
	err := x.Run(r)
	return entries, err
}

func TestRewriteRecords(t *testing.T) {
	aux := func(name string) string { return "\xFA" + str(name) + str("1") }
	for _, c := range []struct{ header, in, shifted, dropped string }{
		{"REDIS0010", "\xFC" + le(5000, 8) + sentinel, "\xFC" + le(6000, 8) + sentinel, sentinel},
		{"REDIS0010", "\xFD" + le(5, 4) + sentinel, "\xFC" + le(6000, 8) + sentinel, sentinel},
		{"REDIS0010", "\xFC" + le(math.MaxInt64-5, 8) + sentinel, "\xFC" + le(math.MaxInt64, 8) + sentinel, sentinel},
		{"REDIS0010", aux("repl-id") + aux("ctime") + aux("repl-offset"), aux("ctime"), aux("ctime")},
		{"REDIS0012", value(22, "\x02\x05", ab, "\x00", ab),
			value(22, "\x02\x43\xED", ab, "\x00", ab), value(4, "\x02", ab, ab)},
		{"REDIS0012", value(24, le(7, 8), "\x02\x03", ab, "\x00", ab),
			value(24, le(1007, 8), "\x02\x03", ab, "\x00", ab), value(4, "\x02", ab, ab)},
		{"REDIS0012", value(25, le(7, 8), pack("a", "b", "7", "a", "b", "9", "a", "b", "0")),
			value(24, le(1007, 8), "\x03\x01", ab, "\x03", ab, "\x00", ab), value(4, "\x03", ab, ab, ab)},
		{"REDIS0012", value(23, pack("a", "b", "0")), value(4, "\x01", ab), value(4, "\x01", ab)},
		{"REDIS0017", value(34, le(7, 8), pack("m", "7")),
			value(35, le(1007, 8), "\x01\x01", str("m")), value(2, "\x01", str("m"))},
		{"VALKEY080", value(22, "\x02", ab, le(7, 8), ab, never),
			value(22, "\x02", ab, le(1007, 8), ab, never), value(4, "\x02", ab, ab)},
		{"VALKEY082", value(24, "\x01", str("m"), le(7, 8)),
			value(24, "\x01", str("m"), le(1007, 8)), value(2, "\x01", str("m"))},
	} {
		for ttl, want := range map[TTL]string{shift: c.shifted, drop: c.dropped} {
			got := rewritten(t, dump(c.header, c.in, sentinel), ttl)
			what := fmt.Sprintf("%s of %q", ttl.Mode, c.in)
			equal(t, what, fmt.Sprintf("%q", got), fmt.Sprintf("%q", dump(c.header, want, sentinel)))
		}
	}
}

func TestRewriteRealFiles(t *testing.T) {
	files, _ := filepath.Glob(rig.Sample("*.rdb"))
	if dir := os.Getenv("REDOUBT_CORPUS"); dir != "" {
		more, _ := filepath.Glob(filepath.Join(dir, "*", "*.rdb"))
		files = append(files, more...)
	}
	for _, file := range files {
		data := rig.ReadFile(t, file)
		before := walk(t, data, Options{})
		for _, ttl := range []TTL{{}, shift, drop} {
			out := rewritten(t, data, ttl)
			s := walk(t, out, Options{Deep: true})
			expect(t, file, s, Valid, "")
			expiring := before.Expiring
			if ttl == drop {
				expiring = 0
			}
			equal(t, file, fmt.Sprint(s.Keys, s.Expiring, s.Functions, s.Checksum, s.ReplID),
				fmt.Sprint(before.Keys, expiring, before.Functions, ChecksumOK))

			var bytewise bytes.Buffer
			rig.Must(t, Rewrite(&bytewise, iotest.OneByteReader(bytes.NewReader(data)), ttl))
			equal(t, file+" read byte by byte", bytes.Equal(bytewise.Bytes(), out), true)
		}
	}
	plain := relabel(sample(t, "valkey-9.1.rdb"), "VALKEY081")
	for codec, data := range wrapped(t, plain) {
		equal(t, codec, bytes.Equal(rewritten(t, data, drop), rewritten(t, plain, drop)), true)
	}
}

func TestServerLoadsRewrittenDump(t *testing.T) {
	r := rig.StartRedis(t, t.TempDir())
	r.Fill(1000)
	r.Run("PEXPIREAT", "hash:1", "4000000000000")
	r.Run("SAVE")
	data := rig.ReadFile(t, filepath.Join(r.Dir, "dump.rdb"))
	for ttl, want := range map[TTL]string{{}: "4000000000000", shift: "4000000001000", drop: "-1"} {
		path := rig.WriteFile(t, filepath.Join(t.TempDir(), "dump.rdb"), rewritten(t, data, ttl))
		out, err := exec.Command(rig.Need(t, "redis-check-rdb"), path).CombinedOutput()
		if err != nil || !bytes.Contains(out, []byte("Checksum OK")) {
			t.Errorf("redis-check-rdb: %v\n%s", err, out)
		}
		loaded := rig.StartRedis(t, filepath.Dir(path))
		equal(t, "expiry", fmt.Sprint(loaded.Run("PEXPIRETIME", "hash:1").Val()), want)
		equal(t, "same digest, which tells whether keys expire", loaded.Fingerprint() == r.Fingerprint(), ttl != drop)
		equal(t, "keys", loaded.DBSize(t.Context()).Val(), 6000)
	}
}

func TestRewriteRefuses(t *testing.T) {
	good := dump("REDIS0010", sentinel)
	for problem, data := range map[string][]byte{
		"ends too early":        good[:len(good)-3],
		"the checksum":          bytes.Replace(good, []byte("last"), []byte("lost"), 1),
		"newer format":          dump("REDIS0042", sentinel),
		"no RDB header":         []byte("*1\r\n$4\r\nPING\r\n"),
		"unknown record type":   dump("REDIS0010", value(8)),
		"it is an AOF":          append(bytes.Clone(good), "*1\r\n"...),
		"forkless":              dump("VALKEY081", "\xF2*1\r\n$1\r\nx\r\n"),
		"listpack is malformed": dump("REDIS0012", value(23, pack("a", "b"))),
	} {
		if err := Rewrite(io.Discard, bytes.NewReader(data), drop); err == nil || !strings.Contains(err.Error(), problem) {
			t.Errorf("got %v, want %s", err, problem)
		}
	}
	late := errors.New("the signature at the end is wrong")
	failsLate := io.MultiReader(bytes.NewReader(good), iotest.ErrReader(late))
	equal(t, "a late error", Rewrite(io.Discard, failsLate, drop), late)
	_, closed := io.Pipe()
	rig.Must(t, closed.Close())
	equal(t, "a failed write", Rewrite(closed, bytes.NewReader(good), drop), io.ErrClosedPipe)
}

func TestExportPayloads(t *testing.T) {
	body := "\x01" + str(id16) + pack("x") + "\x01\x02\x03"
	group := "\x01" + str("group") + "\x01\x02"
	pending := "\x01" + id16 + ms + "\x01" + "\x01" + str("consumer") + ms
	v1 := body + group + pending + "\x01" + id16
	v2 := body + "12345" + group + "\x09" + pending + "\x01" + id16
	v3 := body + "12345" + group + "\x09" + pending + ms + "\x01" + id16
	// These are the idempotent producers of a stream.
	unused := "\x01\x02\x00\x01\x02"
	used := "\x01\x02\x01" + str("p") + "\x01" + str("token") + "\x01\x02\x01\x02"
	numbers := packRaw(5, "\x07\x01"+"\xDF\xFF\x02"+"\xF1\x00\x80\x03"+"\xF2\xFF\xFF\x7F\x04"+"\xF4"+never+"\x09")
	hash := "\x04\x02" + str("a") + str("1") + str("b") + str("2")
	const one = "\x80\x00\x00\x00\x01" // a count in its 32-bit form
	// These are records of key metadata.
	optional := "\xF3\x01" + le(1, 4) + "\x00"
	required := "\xF3\x01" + le(0, 4) + "\x00"
	for _, c := range []struct {
		header, record, server, payload string
		version                         uint64
		problem                         string
	}{
		{"REDIS0014", value(0, "\xC0\x01"), "valkey 8.0", "\x00\xC0\x01", 6, ""},
		{"VALKEY080", value(20, pack("a")), "redis 7.2", "\x14" + pack("a"), 11, ""},
		{"REDIS0011", value(20, numbers), "redis 7.0",
			"\x02\x05" + str("7") + str("-1") + str("-32768") + str("8388607") + str("-1"), 6, ""},
		{"REDIS0010", value(17, pack("a", "-inf")), "redis 6.2",
			"\x05\x01" + str("a") + le(math.Float64bits(math.Inf(-1)), 8), 8, ""},
		{"REDIS0010", value(18, "\x02\x02", pack("a", "b"), "\x01", str("c")), "redis 5.0",
			"\x01\x80\x00\x00\x00\x03" + ab + str("c"), 6, ""},
		{"REDIS0014", value(27, v3, "\x00", unused), "redis 8.6", "\x1A" + v3 + unused, 13, ""},
		{"REDIS0014", value(27, v3, "\x00", unused), "valkey 9.0", "\x15" + v3, 11, ""},
		{"REDIS0014", value(27, v3, "\x00", unused), "redis 7.0", "\x13" + v2, 10, ""},
		{"REDIS0011", value(21, v3), "redis 6.2", "\x0F" + v1, 9, ""},
		{"REDIS0014", value(27, v3, "\x01", id16, unused), "redis 8.6", "", 0, "given back"},
		{"REDIS0013", value(26, v3, used), "redis 8.4", "", 0, "idempotent"},
		{"REDIS0015", template + value(30, pack("9", "1", "2")), "redis 8.10", hash, 6, ""},
		{"REDIS0015", template + value(32, length(9), str("1"), str("2")), "redis 7.0", hash, 6, ""},
		{"REDIS0015", value(29, "\x00", pack("a", "b"), pack("9", "1", "2")), "redis 7.0", hash, 6, ""},
		{"REDIS0015", value(31, "\x01\x02", ab, str("1"), str("2")), "redis 7.0", hash, 6, ""},
		{"REDIS0012", value(24, le(7, 8), "\x01\x01", ab), "redis 7.4", "\x18" + le(1, 8) + one + "\x07" + ab, 12, ""},
		{"REDIS0012", value(24, ms, "\x01\x01", ab), "valkey 9.0", "\x16" + one + ab + ms, 80, ""},
		{"REDIS0012", value(25, ms, pack("a", "b", "0")), "valkey 9.0", "\x16" + one + ab + never, 80, ""},
		{"REDIS0012", value(24, ms, "\x01\x01", ab), "valkey 8.1", "", 0, "--ttl drop"},
		{"VALKEY080", value(22, "\x01", ab, ms), "valkey 9.0", "\x16" + one + ab + ms, 80, ""},
		{"VALKEY080", value(22, "\x01", ab, le(7, 8)), "redis 8.8", "\x18" + le(1, 8) + one + "\x07" + ab, 12, ""},
		{"VALKEY080", value(22, "\x01", ab, le(1<<50, 8)), "redis 8.8", "", 0, "expires later"},
		{"VALKEY080", value(22, "\x01", ab, ms), "redis 7.2", "", 0, "--ttl drop"},
		{"VALKEY080", value(22, "\x01", ab, never), "redis 7.2", "\x04" + one + ab, 6, ""},
		{"REDIS0014", value(28, "\x01\x00\x00\x00", str("a")), "redis 8.6", "", 0, "needs Redis 8.8"},
		{"REDIS0014", value(29, "\x01"), "redis 8.8", "", 0, "gcra"},
		{"REDIS0013", optional + value(0, str("v")), "redis 8.6", optional + "\x00" + str("v"), 13, ""},
		{"REDIS0013", optional + value(0, str("v")), "redis 7.0", "\x00" + str("v"), 6, ""},
		{"REDIS0013", required + value(0, str("v")), "redis 7.0", "", 0, "metadata of module AAAA"},
	} {
		what := fmt.Sprintf("%q for %s", c.record, c.server)
		data := dump(c.header, c.record, sentinel)
		entries, err := exported(iotest.OneByteReader(bytes.NewReader(data)), c.server, Export{})
		if err != nil || len(entries) != 2 {
			t.Fatalf("%s: %v, %v", what, entries, err)
		}
		e, next := entries[0], entries[1]
		sentinelPayload := seal([]byte("\x00\x05value\x06\x00"))
		equal(t, what+", the next key", string(next.Payload)+next.Problem+next.Module, string(sentinelPayload))
		if c.problem == "" {
			want := seal([]byte(c.payload + le(c.version, 2)))
			equal(t, what, fmt.Sprintf("%q%s", e.Payload, e.Problem), fmt.Sprintf("%q", want))
		} else if !strings.Contains(e.Problem, c.problem) {
			t.Errorf("%s: got the problem %q, want %q", what, e.Problem, c.problem)
		}
	}
}

func TestExportDividesWithChangedExpiries(t *testing.T) {
	data := dump("REDIS0012",
		value(25, le(7, 8), pack("a", "b", "7", "c", "d", "0")), value(24, le(9, 8), "\x01\x01", ab), value(7, moduleBody))
	for ttl, want := range map[TTL]string{
		{}:                                       "[a=b@7 c=d a=b@9]",
		shift:                                    "[a=b@1007 c=d a=b@1009]",
		{Mode: TTLDrop, AsOf: time.UnixMilli(8)}: "[c=d a=b]",
	} {
		var elements []string
		x := Export{TTL: ttl}
		x.Divide = func(*Entry) (func(*Element) error, error) {
			return func(e *Element) error {
				elements = append(elements, describe(e))
				return nil
			}, nil
		}
		entries, err := exported(bytes.NewReader(data), "redis 7.4", x)
		rig.Must(t, err)
		equal(t, "elements", fmt.Sprint(elements), want)
		equal(t, "only the module's value is whole", fmt.Sprint(entries[0].Size, entries[1].Size, entries[2].Size > 0), "0 0 true")
	}
}

// A server takes the old forms too, so it can judge every conversion.
func TestConvertedValuesAreEqual(t *testing.T) {
	r := rig.StartRedis(t, t.TempDir())
	r.Fill(50)
	r.Run("XGROUP", "CREATE", "stream:1", "group", "0")
	r.Run("XREADGROUP", "GROUP", "group", "consumer", "STREAMS", "stream:1", ">")
	r.Run("ZADD", "zset:1", "inf", "top", "1e-300", "tiny")
	r.Run("EVAL", `
		for bit = 0, 52 do redis.call('RPUSH', 'list', string.format('%.0f', 2^bit), string.format('%.0f', -2^bit - 1)) end
		for size = 16370, 16390 do
			redis.call('RPUSH', 'list', string.rep('y', size), string.rep('x', size - 16260), string.rep('w', 3000))
		end
		return redis.call('RPUSH', 'list', string.rep('z', 2097146))`, "0")
	r.Run("SAVE")
	want := r.Fingerprint()
	r.Run("FLUSHALL")
	data := rig.ReadFile(t, filepath.Join(r.Dir, "dump.rdb"))
	entries, err := exported(bytes.NewReader(data), "redis 5.0", Export{})
	rig.Must(t, err)
	for _, e := range entries {
		typ := e.Payload[0]
		version := e.Payload[e.Size-payloadFooterSize]
		equal(t, string(e.Key)+" fits Redis 5.0", typ <= 15 && version <= 9, true)
		r.Run("RESTORE", string(e.Key), fmt.Sprint(e.ExpiryMS), string(e.Payload), "ABSTTL")
	}
	equal(t, "digest", r.Fingerprint(), want)
	equal(t, "pending entries", r.XPending(t.Context(), "stream:1", "group").Val().Consumers["consumer"], 1)
}

func FuzzEdit(f *testing.F) {
	for _, records := range []string{
		template + value(32, length(9), ab) + value(30, pack("9", "1", "2")) + value(29, "\x00", pack("f"), pack("1", "v")),
		value(25, ms, pack("a", "b", "7")) + value(24, ms, "\x01\x01", ab) + value(34, ms, pack("m", "0")),
		"\xFC" + ms + value(18, "\x01\x02", packRaw(2, "\x07\x01\xF1\x00\x80\x03")) + value(17, pack("a", "1.5")),
		value(27, "\x00123", "12345", "\x01", str("g"), "123\x00\x00\x00", "12\x0012"),
	} {
		f.Add([]byte(records), false)
	}
	f.Add([]byte(value(22, "\x01", ab, ms)), true)
	f.Fuzz(func(t *testing.T, records []byte, valkey bool) {
		header := "REDIS0017"
		if valkey {
			header = "VALKEY082"
		}
		data := dump(header, string(records))
		before := walk(t, data, Options{})
		for _, ttl := range []TTL{{}, shift, drop} {
			var out bytes.Buffer
			if Rewrite(&out, bytes.NewReader(data), ttl) == nil {
				after := walk(t, out.Bytes(), Options{})
				got := fmt.Sprint(before.Verdict, after.Verdict, after.Keys)
				equal(t, "rewritten", got, fmt.Sprint(Valid, Valid, before.Keys))
			}
			entries, err := exported(bytes.NewReader(data), "redis 5.0", Export{TTL: ttl})
			measured, _ := exported(bytes.NewReader(data), "redis 5.0", Export{TTL: ttl, Measure: true})
			for i, e := range entries {
				equal(t, "size", measured[i].Size, int64(len(e.Payload)))
				if err == nil && e.Problem == "" {
					record := value(e.Payload[0], string(e.Payload[1:e.Size-payloadFooterSize]))
					expect(t, "payload", walk(t, dump("REDIS0009", record), Options{}), Valid, "")
				}
			}
		}
	})
}
