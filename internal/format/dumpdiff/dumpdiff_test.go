package dumpdiff

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"redoubt/internal/rig"
)

func writeFile(t testing.TB, data []byte) string {
	return rig.WriteFile(t, filepath.Join(t.TempDir(), "dump.rdb"), data)
}

// dump writes a file with these records. Its checksum is zero, which stands for none.
func dump(t testing.TB, records ...string) string {
	return writeFile(t, []byte("REDIS0012"+strings.Join(records, "")+"\xFF"+le(0)))
}

func le(n int64) string { return string(binary.LittleEndian.AppendUint64(nil, uint64(n))) }

func length(n int64) string { return string(binary.BigEndian.AppendUint64([]byte{0x81}, uint64(n))) }

func str(s string) string { return length(int64(len(s))) + s }

func text(key, value string) string { return "\x00" + str(key) + str(value) }

func expiring(ms int64) string { return "\xFC" + le(ms) + text("k", "v") }

// hash has a field for each expiry, named after it. Zero stands for never.
func hash(expiries ...int64) string {
	record := "\x16" + str("k") + length(int64(len(expiries)))
	for _, ms := range expiries {
		record += length(ms) + str(fmt.Sprint(ms)) + str("v")
	}
	return record
}

func scored(score float64) string {
	return "\x05" + str("k") + "\x01" + str("m") + le(int64(math.Float64bits(score)))
}

func module(id int64, data string) string {
	return "\x07" + str("k") + length(id<<10) + "\x05" + str(data) + "\x00"
}

func compare(t testing.TB, gotPath, wantPath string, o Options) Result {
	t.Helper()
	result, err := Compare(t.Context(), gotPath, wantPath, o)
	rig.Must(t, err)
	return result
}

func named(r Result) string {
	var lines []string
	for _, d := range r.Named {
		lines = append(lines, fmt.Sprint(d.DB, " ", d.Key, " ", d.Change))
	}
	return strings.Join(lines, ", ")
}

// expectNamed is for a result that names all of its differences.
func expectNamed(t *testing.T, what string, r Result, want string) {
	t.Helper()
	wantCounts := fmt.Sprint(strings.Count(want, " missing"), strings.Count(want, " extra"), strings.Count(want, " changed"))
	if named(r) != want || fmt.Sprint(r.Missing, r.Extra, r.Changed) != wantCounts || r.Opaque != 0 {
		t.Errorf("%s: got %+v, want %q", what, r, want)
	}
}

func TestRules(t *testing.T) {
	o := Options{AsOf: time.UnixMilli(1000), ExpirySlack: 100 * time.Millisecond, MaxNamed: 5}
	sparse := func(runs string) string { return text("k", "HYLL\x01\x00\x00\x00"+le(0)+runs) }
	for _, c := range []struct {
		what, got, want string
		change          Change
		keys            int64
	}{
		{"a key that is dead", "", expiring(1000), "", 0},
		{"a key that may be dead", "", expiring(1100), "", 1},
		{"a key that is live", "", expiring(1101), Missing, 1},
		{"a key that died too early", expiring(1000), expiring(1101), Missing, 1},
		{"a key that may be dead, and is live in both", expiring(1050), expiring(1150), "", 1},
		{"expiries within the slack", expiring(5000), expiring(5100), "", 1},
		{"expiries beyond the slack", expiring(5000), expiring(5101), Changed, 1},
		{"the latest expiry", expiring(math.MaxInt64), text("k", "v"), Changed, 1},
		{"a dead field", hash(0), hash(0, 1000), "", 1},
		{"a field that may be dead", hash(0), hash(1100, 0), "", 1},
		{"a live field", hash(0), hash(0, 1101), Changed, 1},
		{"only dead fields", "", hash(900, 1000), "", 0},
		{"only fields that may be dead", "", hash(900, 1100), "", 1},
		{"a live field beside one that may be dead", "", hash(1100, 1101), Missing, 1},
		{"an empty set", "", "\x02" + str("k") + "\x00", "", 0},
		{"an empty string", "", text("k", ""), Missing, 1},
		{"an integer as text", "\x00" + str("k") + "\xC0\x07", text("k", "7"), "", 1},
		{"the two zeros", scored(0), scored(math.Copysign(0, -1)), "", 1},
		{"the two infinities", scored(math.Inf(1)), scored(math.Inf(-1)), Changed, 1},
		{"the same registers in other runs", sparse("\x81\x7F\xFD"), sparse("\x80\x80\x00\x7F\xFC"), "", 1},
		{"too few registers", sparse("\x81"), sparse("\x80\x80"), Changed, 1},
		{"too many registers", sparse("\x7F\xFF\x83"), sparse("\x7F\xFF\x7F"), Changed, 1},
		{"equal module values", module(1, "a"), module(1, "a"), "", 1},
		{"another module", module(1, "a"), module(2, "a"), Changed, 1},
		{"a module value's expiry", "\xFC" + le(5000) + module(1, "a"), module(1, "b"), Changed, 1},
	} {
		got, want := dump(t, c.got), dump(t, c.want)
		var forwards string
		if c.change != "" {
			forwards = "0 k " + string(c.change)
		}
		result := compare(t, got, want, o)
		expectNamed(t, c.what, result, forwards)
		if result.Keys != c.keys {
			t.Errorf("%s: got %d keys, want %d", c.what, result.Keys, c.keys)
		}
		backwards := strings.Replace(forwards, "missing", "extra", 1)
		expectNamed(t, c.what+", backwards", compare(t, want, got, o), backwards)
	}
}

func TestOpaqueValuesAreNotJudged(t *testing.T) {
	result := compare(t, dump(t, module(1, "a")), dump(t, module(1, "b")), Options{MaxNamed: 5})
	if result.Opaque != 1 || result.Differences() != 0 || len(result.Named) != 0 {
		t.Errorf("got %+v", result)
	}
}

func TestNamesTheFirstDifferencesInAnyOrder(t *testing.T) {
	var got, want []string
	for i := range 50 {
		got = append(got, text(fmt.Sprintf("%02da", i), "new"), text(fmt.Sprintf("%02db", i), "v"))
		want = append(want, text(fmt.Sprintf("%02da", i), "old"), text(fmt.Sprintf("%02dc", i), "v"))
	}
	for range 2 {
		for limit, names := range map[int]string{-1: "", 0: "", 4: "0 00a changed, 0 00b extra, 0 00c missing, 0 01a changed"} {
			result := compare(t, dump(t, got...), dump(t, want...), Options{MaxNamed: limit})
			if named(result) != names || result.Differences() != 150 {
				t.Errorf("with a limit of %d: got %+v", limit, result)
			}
		}
		slices.Reverse(got)
		slices.Reverse(want)
	}
}

func TestFailsOnBadFiles(t *testing.T) {
	good := dump(t, text("k", "v"))
	for problem, bad := range map[string]string{
		"no such file":   filepath.Join(t.TempDir(), "absent.rdb"),
		"ends too early": writeFile(t, []byte("REDIS0012\x00")),
		"the checksum":   writeFile(t, []byte("REDIS0012\xFF"+le(1))),
		"malformed":      dump(t, "\x10"+str("k")+str("no listpack")),
		"twice":          dump(t, text("k", "v"), text("k", "v")),
	} {
		for _, paths := range [][2]string{{good, bad}, {bad, good}} {
			_, err := Compare(t.Context(), paths[0], paths[1], Options{})
			if err == nil || !strings.Contains(err.Error(), problem) || !strings.Contains(err.Error(), bad) {
				t.Errorf("got %v, want %s in %s", err, problem, bad)
			}
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Compare(ctx, good, good, Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v after a cancel", err)
	}
}

// BenchmarkCompare compares the dump that REDOUBT_BENCH_DUMP names with itself.
func BenchmarkCompare(b *testing.B) {
	path := os.Getenv("REDOUBT_BENCH_DUMP")
	if path == "" {
		b.Skip("REDOUBT_BENCH_DUMP is not set")
	}
	b.ReportAllocs()
	for b.Loop() {
		result := compare(b, path, path, Options{})
		b.ReportMetric(float64(result.Keys), "keys")
	}
}
