package rdb

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc64"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

// Helpers that build files by hand. Their checksums are the standard library's.

var jones = crc64.MakeTable(0x95AC9329AC4BC9B5)

func referenceCRC(data []byte) uint64 { return ^crc64.Update(^uint64(0), jones, data) }

// seal appends the right checksum.
func seal(data []byte) []byte {
	return binary.LittleEndian.AppendUint64(bytes.Clone(data), referenceCRC(data))
}

// dump is a whole file with these records.
func dump(header string, records ...string) []byte {
	return seal([]byte(header + strings.Join(records, "") + "\xFF"))
}

// relabel gives a dump another header and a checksum to match.
func relabel(data []byte, header string) []byte {
	return seal(append([]byte(header), data[headerSize:len(data)-8]...))
}

func length(n uint64) string {
	if n < 64 {
		return string([]byte{byte(n)})
	}
	return string(binary.BigEndian.AppendUint64([]byte{0x81}, n))
}

func str(s string) string { return length(uint64(len(s))) + s }

// le is n in size bytes, little-endian.
func le(n uint64, size int) string { return string(binary.LittleEndian.AppendUint64(nil, n)[:size]) }

// value is a record for a key of the given type byte.
func value(typ byte, parts ...string) string {
	return string([]byte{typ}) + str("key") + strings.Join(parts, "")
}

// pack builds a listpack of short strings.
func pack(elements ...string) string {
	var entries string
	for _, e := range elements {
		entries += string([]byte{0x80 | byte(len(e))}) + e + string([]byte{byte(len(e) + 1)})
	}
	return packRaw(len(elements), entries)
}

func packRaw(count int, entries string) string {
	return str(le(uint64(len(entries)+7), 4) + le(uint64(count), 2) + entries + "\xFF")
}

func sample(t testing.TB, name string) []byte {
	return rig.ReadFile(t, filepath.Join(rig.Root(), "testdata", "samples", name))
}

var sampleNames = []string{"redis-7.0.rdb", "redis-8.8.rdb", "valkey-9.1.rdb"}

// walk is Walk, and also checks what holds for any input.
func walk(t testing.TB, data []byte, o Options) Summary {
	t.Helper()
	r := bytes.NewReader(data)
	s, err := Walk(r, o)
	rig.Must(t, err)
	if r.Len() > 0 || s.Size+s.Trailing != int64(len(data)) {
		t.Fatalf("of %d bytes, %d are unread; size %d, trailing %d", len(data), r.Len(), s.Size, s.Trailing)
	}
	isValid := s.Verdict == Valid
	hasProblem := s.Problem != ""
	if s.Verdict == "" || isValid == hasProblem {
		t.Fatalf("verdict %q with problem %q", s.Verdict, s.Problem)
	}
	return s
}

func expect(t testing.TB, what string, s Summary, verdict Verdict, problem string) {
	t.Helper()
	if s.Verdict != verdict || !strings.Contains(s.Problem, problem) {
		t.Errorf("%s: got %s (%s), want %s (%s)", what, s.Verdict, s.Problem, verdict, problem)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// table reads the rows of an EXPECTED.tsv by column name.
func table(t testing.TB, dir string) (rows []map[string]string) {
	text := string(rig.ReadFile(t, filepath.Join(dir, "EXPECTED.tsv")))
	lines := strings.Split(strings.TrimSpace(text), "\n")
	names := strings.Split(lines[0], "\t")
	for _, line := range lines[1:] {
		row := map[string]string{}
		for i, cell := range strings.Split(line, "\t") {
			row[names[i]] = cell
		}
		rows = append(rows, row)
	}
	return rows
}

// BenchmarkWalk reads the dump that REDOUBT_BENCH_DUMP names.
func BenchmarkWalk(b *testing.B) {
	path := os.Getenv("REDOUBT_BENCH_DUMP")
	if path == "" {
		b.Skip("REDOUBT_BENCH_DUMP is not set")
	}
	for _, deep := range []bool{false, true} {
		b.Run(fmt.Sprint("deep=", deep), func(b *testing.B) {
			for b.Loop() {
				f, err := os.Open(path)
				rig.Must(b, err)
				s, err := Walk(f, Options{Deep: deep, Largest: 10})
				rig.Must(b, err)
				rig.Must(b, f.Close())
				expect(b, path, s, Valid, "")
				b.SetBytes(s.Size)
			}
		})
	}
}
