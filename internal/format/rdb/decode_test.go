package rdb

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"

	"redoubt/internal/rig"
)

// describe prints an element that is no piece of a string or of an opaque value.
func describe(e *Element) string {
	id := fmt.Sprintf("%d-%d", e.ID.MS, e.ID.Seq)
	expiry := ""
	if e.Expires {
		expiry = fmt.Sprint("@", e.ExpiryMS)
	}
	switch e.Kind {
	case SetMember:
		return string(e.Name) + expiry
	case ZSetMember:
		return fmt.Sprintf("%s=%v", e.Name, e.Score)
	case HashField:
		return fmt.Sprintf("%s=%s%s", e.Name, e.Value, expiry)
	case StreamEntry:
		return fmt.Sprintf("%s%s", id, e.Fields)
	case StreamLastID:
		return "last:" + id
	case StreamGroup:
		return fmt.Sprintf("group:%s:%s", e.Name, id)
	case StreamPending:
		return fmt.Sprintf("pending:%s:%s", e.Name, id)
	case StreamReleased:
		return "released:" + id
	case ArrayCursor:
		return fmt.Sprint("cursor:", e.Index)
	case ArrayItem:
		return fmt.Sprintf("%d=%s", e.Index, e.Value)
	default:
		return string(e.Value)
	}
}

// A decodedKey is a key or a library with its elements. Pieces are joined into one element.
type decodedKey struct {
	Key
	elements []string
}

func (k decodedKey) String() string { return fmt.Sprint(k.Type, " ", strings.Join(k.elements, " ")) }

func decodeAll(r io.Reader) (keys []decodedKey, _ error) {
	var elements []string
	var pieces []byte
	err := Decode(r, Visitor{
		Element: func(e *Element) error {
			if e.Kind == StringPiece || e.Kind == OpaquePiece {
				pieces = append(pieces, e.Value...)
			} else {
				elements = append(elements, describe(e))
			}
			return nil
		},
		EndKey: func(k *Key) error {
			if pieces != nil {
				elements = []string{string(pieces)}
			}
			kept := decodedKey{*k, elements}
			kept.Name = bytes.Clone(k.Name)
			keys = append(keys, kept)
			elements, pieces = nil, nil
			return nil
		},
		Library: func(name string, code []byte) error {
			keys = append(keys, decodedKey{Key{Name: []byte(name), Type: "library"}, []string{string(code)}})
			return nil
		},
	})
	return keys, err
}

var (
	zeroID = strings.Repeat("\x00", 16)
	// streamNodeRecord has an entry with the master's fields, a deleted entry, and one with its own fields.
	streamNodeRecord = "\x01" + str(zeroID[1:]+"\x05") + pack("2", "1", "1", "f", "0",
		"2", "0", "0", "a", "4", "3", "0", "1", "b", "4", "0", "7", "-5", "2", "g", "c", "h", "d", "8")
	moduleBody = length(1<<63) + "\x05" + str("data") + "\x00"
)

func float(f float64) string { return le(math.Float64bits(f), 8) }

// These are the forms that the servers under test do not write, or not all of them.
var decodeCases = []struct{ header, record, want string }{
	{"REDIS0006", value(0, "\xC1\x00\x80"), "string -32768"},
	{"REDIS0006", value(1, "\x02", ab), "list a b"},
	{"REDIS0006", value(3, "\x03", str("a"), "\xFE", str("b"), "\xFF", str("c"), "\x031.5"), "zset a=+Inf b=-Inf c=1.5"},
	{"REDIS0006", value(9, str("\x01\x01f\x01\x02vxx\xFF")), "hash f=v"},
	{"REDIS0006", value(10, str(le(21, 4)+le(17, 4)+le(3, 2)+"\x00\xFD\x02\xF0\xFE\xFF\xFF\x05\x01a\xFF")), "list 12 -2 a"},
	{"REDIS0006", value(11, str(le(2, 4)+le(2, 4)+"\xFF\xFF\x01\x00")), "set -1 1"},
	{"REDIS0008", value(7, moduleBody), "module " + moduleBody},
	{"REDIS0010", value(18, "\x02\x02", pack("a", "b"), "\x01", str("c")), "list a b c"},
	{"REDIS0010", "\xF5" + str("#!lua  NAME=\"lib\"\nname=x"), "library #!lua  NAME=\"lib\"\nname=x"},
	{"REDIS0010", "\xF6" + ab + "\x01" + ab, "library b"},
	{"REDIS0012", value(22, "\x02\x05", ab, "\x00", ab), "hash a=b@5 a=b"},
	{"REDIS0012", value(23, pack("a", "b", "7", "c", "d", "0")), "hash a=b@7 c=d"},
	{"REDIS0012", value(24, le(7, 8), "\x02\x03", ab, "\x00", ab), "hash a=b@9 a=b"},
	{"REDIS0012", value(25, le(7, 8), pack("a", "b", "7")), "hash a=b@7"},
	{"REDIS0013", "\xF3\x01" + le(1, 4) + "\x00" + value(0, str("v")), "string v"},
	{"REDIS0014", value(27, streamNodeRecord, "\x02\x07\x01", "12345", "\x01", str("g"), "\x07\x00\x02",
		"\x01", zeroID, ms, "\x01", "\x01", str("c"), ms, ms, "\x01", zeroID, "\x01", zeroID, "12\x0012"),
		"stream 0-5[f a] 7-0[g c h d] last:7-1 group:g:7-0 pending:c:0-0 released:0-0"},
	{"REDIS0014", value(28, "\x03\x01\x09", "\x00\x00", str("a"), "\x01\x01", never, "\x05\x02", float(2)),
		"array cursor:9 0=a 1=-1 5=2.0"},
	{"REDIS0015", value(29, "\x00", pack("a", "b"), pack("9", "1", "2")), "hash a=1 b=2"},
	{"REDIS0015", template + value(30, pack("9", "1", "2")), "hash a=1 b=2"},
	{"REDIS0015", value(31, "\x01\x02", ab, str("1"), str("2")), "hash a=1 b=2"},
	{"REDIS0015", template + value(32, length(9), str("1"), str("2")), "hash a=1 b=2"},
	{"REDIS0017", value(33, "\x05", str("bits")), "bitmap \x05\x04bits"},
	{"REDIS0017", value(34, ms, pack("m", "7", "n", "0")), "set m@7 n"},
	{"REDIS0017", value(35, le(7, 8), "\x01\x02", str("m")), "set m@8"},
	{"VALKEY080", value(22, "\x02", ab, le(7, 8), ab, never), "hash a=b@7 a=b"},
	{"VALKEY082", value(24, "\x01", str("m"), le(7, 8)), "set m@7"},
}

func TestDecodeRecords(t *testing.T) {
	for _, c := range decodeCases {
		what := fmt.Sprintf("%q", c.record)
		data := dump(c.header, c.record, sentinel)
		keys, err := decodeAll(iotest.OneByteReader(bytes.NewReader(data)))
		rig.Must(t, err)
		equal(t, what, fmt.Sprint(keys), "["+c.want+" string value]")
		if keys[0].Type == "library" && string(keys[0].Name) != "lib" && string(keys[0].Name) != "a" {
			t.Errorf("%s: got the name %q", what, keys[0].Name)
		}
		for size := range data {
			if Decode(bytes.NewReader(data[:size]), Visitor{}) == nil {
				t.Errorf("%s: no error when cut to %d bytes", what, size)
			}
		}
	}
}

func TestDecodeRefuses(t *testing.T) {
	stream := func(items ...string) string { return value(15, "\x01", str(id16), pack(items...), "123\x00") }
	for _, c := range []struct{ header, record, problem string }{
		{"REDIS0042", sentinel, "newer format"},
		{"VALKEY081", "\xF2*1\r\n$1\r\nx\r\n", "forkless"},
		{"REDIS0010", "\xF5" + str("#!lua\nname=x"), "has no name"},
		{"REDIS0010", value(17, pack("a", "nan")), "not a number"},
		{"REDIS0010", value(3, "\x01", str("a"), "\xFD"), "not a number"},
		{"REDIS0010", value(16, pack("field")), "malformed"},
		{"REDIS0010", value(13, str(le(13, 4)+le(10, 4)+le(1, 2)+"\x00\xF1\xFF")), "no multiple of 2"},
		{"REDIS0010", value(1, "\x01", length(1<<31)), "above the limit"},
		{"REDIS0010", value(9, length(1<<31)), "above the limit"},
		{"REDIS0010", value(15, "\x01", str("short"), pack()), "ID has 5 bytes"},
		{"REDIS0010", stream("1", "0", "99", "f", "0"), "stream node"},
		{"REDIS0010", stream("1", "0", "1", "f", "0", "2", "x", "0", "v", "4"), "stream node"},
		{"REDIS0010", stream("1", "0", "1", "f", "0", "0", "0", "0", "-1", "4"), "stream node"},
		{"REDIS0014", value(28, "\x01\x00\x00\x09"), "tag 9"},
		{"REDIS0015", value(30, pack("9", "1")), "template"},
	} {
		err := Decode(bytes.NewReader(dump(c.header, c.record)), Visitor{})
		if err == nil || !strings.Contains(err.Error(), c.problem) {
			t.Errorf("%q: got %v, want %s", c.record, err, c.problem)
		}
	}
}

func TestDecodeStopsAtTheVisitorsError(t *testing.T) {
	full := errors.New("the disk is full")
	large := str(noise(3, 3*bufferSize))
	for _, record := range []string{value(1, "\x02", ab), value(0, large), value(7, "\x01\x05", large, "\x00")} {
		calls := 0
		err := Decode(bytes.NewReader(dump("REDIS0010", record, sentinel)), Visitor{
			Element: func(*Element) error { calls++; return full },
			EndKey:  func(*Key) error { calls++; return nil },
		})
		equal(t, "error", err, full)
		equal(t, "calls", calls, 1)
	}
}

func TestDecodeHoldsNoWholeValue(t *testing.T) {
	const size = 16 << 20
	large := str(strings.Repeat("x", size))
	list := value(1, length(size/64), strings.Repeat(str(strings.Repeat("x", 63)), size/64))
	data := dump("REDIS0010", value(0, large), value(7, "\x01\x05", large, "\x00"), list, value(1, "\x01", length(1<<29)))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	err := Decode(bytes.NewReader(data), Visitor{Element: func(*Element) error { return nil }})
	runtime.ReadMemStats(&after)
	allocated := after.TotalAlloc - before.TotalAlloc
	if err == nil || allocated > size/4 {
		t.Errorf("allocated %d bytes, and ended with %v", allocated, err)
	}
}

// realDumps lists our samples, and the corpus if there is one.
func realDumps(t *testing.T) []string {
	files, _ := filepath.Glob(rig.Sample("*.rdb"))
	if dir := os.Getenv("REDOUBT_CORPUS"); dir != "" {
		for _, row := range table(t, dir) {
			if row["header"] != "RESP" {
				files = append(files, filepath.Join(dir, row["file"]))
			}
		}
	}
	return files
}

func TestDecodeRealFiles(t *testing.T) {
	for _, file := range realDumps(t) {
		data := rig.ReadFile(t, file)
		keys, err := decodeAll(bytes.NewReader(data))
		if err != nil {
			t.Errorf("%s: %v", file, err)
		}
		s := walk(t, data, Options{})
		want := typeCounts(s)
		if s.Functions > 0 {
			want["library"] = int64(s.Functions)
		}
		got := map[Type]int64{}
		for _, k := range keys {
			got[k.Type]++
		}
		equal(t, file, fmt.Sprint(got), fmt.Sprint(want))
	}
	plain := relabel(sample(t, "valkey-9.1.rdb"), "VALKEY081")
	want, _ := decodeAll(bytes.NewReader(plain))
	for codec, data := range wrapped(t, plain) {
		got, err := decodeAll(bytes.NewReader(data))
		rig.Must(t, err)
		equal(t, codec, fmt.Sprint(got) == fmt.Sprint(want), true)
	}
}

func FuzzDecode(f *testing.F) {
	for _, c := range decodeCases {
		f.Add([]byte(c.record), strings.HasPrefix(c.header, "VALKEY"))
	}
	f.Fuzz(func(t *testing.T, records []byte, valkey bool) {
		header := "REDIS0017"
		if valkey {
			header = "VALKEY082"
		}
		data := dump(header, string(records))
		keys, err := decodeAll(bytes.NewReader(data))
		s := walk(t, data, Options{})
		if err == nil && s.Verdict == Valid {
			equal(t, "keys and libraries", int64(len(keys)), s.Keys+int64(s.Functions))
		}
	})
}
