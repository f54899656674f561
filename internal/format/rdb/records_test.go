package rdb

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"
)

var (
	ms       = le(1_800_000_000_000, 8)
	ab       = str("a") + str("b")
	id16     = strings.Repeat("\x01", 16)
	template = "\xF2" + length(9) + length(2) + ab
	sentinel = "\x00" + str("last") + str("value") // shows that the record before it was read exactly
)

func TestLayoutsWithoutSamples(t *testing.T) {
	streamV5 := value(27,
		"\x01", str(id16), pack("x"), "\x01\x02\x03", // entries
		"\x01\x02\x03\x04\x05", // statistics
		"\x01", str("group"), "\x01\x02", length(math.MaxUint64),
		"\x01", id16, ms, "\x01", // pending entries
		"\x01", str("consumer"), ms, ms, "\x01", id16,
		"\x02", id16, id16, // entries given back
		"\x01\x02", "\x01", str("producer"), "\x01", str("token"), "\x01\x02", "\x01\x02")
	for _, c := range []struct {
		header, record string
		want           Type
	}{
		{"REDIS0006", value(3, "\x03", str("a"), "\xFE", str("b"), "\xFF", str("c"), "\x031.5"), ZSet},
		{"REDIS0012", value(22, "\x01", length(1<<40), ab), Hash},
		{"REDIS0012", value(23, pack("f", "v", "0")), Hash},
		{"REDIS0014", streamV5, Stream},
		{"REDIS0014", value(28, "\x04\x01\x09",
			"\x00\x00", str("a"), "\x01\x01", ms, "\x02\x02", ms, "\x03\x03", str("b")), Array},
		{"REDIS0014", value(29, length(1<<50)), GCRA},
		{"REDIS0015", value(33, length(1<<50)), GCRA},
		{"REDIS0017", value(36, length(1<<50)), GCRA},
		{"REDIS0015", value(29, "\x01\x02", ab, pack("9", "1", "2")), Hash},
		{"REDIS0015", template + value(30, pack("9", "1", "2")), Hash},
		{"REDIS0015", value(31, "\x00", pack("f", "g"), ab), Hash},
		{"REDIS0015", value(31, "\x01\x02", ab, ab), Hash},
		{"REDIS0015", template + value(32, length(9), ab), Hash},
		{"REDIS0017", "\xF1" + value(33, length(1000), str("bits")), Bitmap},
		{"REDIS0016", value(34, ms, pack("m", "0")), Set},
		{"REDIS0017", value(35, ms, "\x01\x00", str("m")), Set},
		{"VALKEY081", value(23, "\x01", str("path"), "\x01", ab), PathHash},
		{"VALKEY082", value(24, "\x01", str("m"), le(math.MaxUint64, 8)), Set},
		{"VALKEY081", "\xF2*2\r\n$3\r\nDEL\r\n$2\r\n\r\n\r\n" + value(2, "\x02", ab), Set},
		{"REDIS0009", "\xFA" + str("mvcc-tstamp") + str("1") + value(64, str("script"), ms, ms, "\x02", ab, "\x00"), Cron},
		{"REDIS0012", "\x6B\x05\x79\x05" + value(1, "\x02", ab), List},
	} {
		for _, deep := range []bool{false, true} {
			what := fmt.Sprintf("%s %q", c.header, c.record)
			data := dump(c.header, c.record, sentinel)
			for size := range data {
				expect(t, fmt.Sprint(what, " cut to ", size), scan(t, data[:size], Options{Deep: deep}), Truncated, "")
			}
			s := walk(t, data, Options{Deep: deep})
			expect(t, what, s, Valid, "")
			if s.Verdict == Valid {
				equal(t, what, fmt.Sprint(s.Databases[0].Types), fmt.Sprint(map[Type]int{c.want: 1, String: 1}))
			}
		}
	}
}

func TestAttributesAndAux(t *testing.T) {
	aux := func(name, value string) string { return "\xFA" + str(name) + value }
	s := walk(t, dump("REDIS0013",
		aux("repl-id", str("abc")), aux("repl-offset", str("5000000000")), aux("repl-stream-db", "\xC0\xFF"),
		aux("ctime", "\xC2"+le(1_700_000_000, 4)), aux("redis-ver", "\xC3\x09\x28\x01aa\xE0\x1B\x00\x01aa"),
		"\xF6", ab, "\x01", ab, // a function of the 7.0 release candidates
		"\xFE\x05", "\xFD"+le(100, 4), "\xF8\x05", sentinel, sentinel,
		"\xFE\x02", "\xFC"+le(100_001, 8),
		"\xF3\x02", le(1<<26|2<<20|3<<14|4<<8, 4), "\x01\x05\x03abcd\x00", le(1, 4), "\x00", sentinel,
		"\xFE\x05", sentinel, "\xFE\x09", aux("used-mem", str("junk")),
	), Options{Now: time.Unix(100, 0)})
	expect(t, "dump", s, Valid, "")
	equal(t, "databases", fmt.Sprint(s.Databases), "[{2 1 1 0 map[string:1]} {5 3 1 1 map[string:3]}]")
	equal(t, "aux", fmt.Sprintln(s.ReplID, s.ReplOffset, s.ReplDB, s.Created.Unix(), s.UsedMemory),
		"abc 5000000000 -1 1700000000 0\n")
	equal(t, "writer", s.Writer, strings.Repeat("a", 40))
	equal(t, "modules and functions", fmt.Sprint(s.Modules, s.Functions), "[BCDE] 1")
}

func TestLargestKeys(t *testing.T) {
	var records []string
	for i := range 50 {
		records = append(records, "\x00"+str(fmt.Sprintf("%02d", i))+str(strings.Repeat("x", i*7%50)))
	}
	s := walk(t, dump("REDIS0009", records...), Options{Largest: 3})
	equal(t, "largest", fmt.Sprint(s.Largest), "[{0 07 string 54} {0 14 string 53} {0 21 string 52}]")
}

func TestBrokenStructureUnderRightChecksum(t *testing.T) {
	for _, c := range []struct{ header, record, problem string }{
		{"REDIS0010", value(8), "unknown record type 8, at offset 10"},
		{"REDIS0010", value(0, "\x82"), "cannot start a length"},
		{"REDIS0010", value(0, length(math.MaxUint64)), "runs past the end"},
		{"REDIS0010", value(0, "\xC3\x01", length(1<<60), "a"), "cannot unpack"},
		{"REDIS0010", value(18, "\x01\x03"), "kind 3"},
		{"REDIS0010", value(5, "\x01", str("a"), le(math.Float64bits(math.NaN()), 8)), "not a number"},
		{"REDIS0010", value(19, "\x01", str("short")), "ID has 5 bytes"},
		{"REDIS0010", value(7, length(1<<63), "\x09"), "tag 9"},
		{"REDIS0008", value(6, length(1<<63)), "release candidate"},
		{"REDIS0010", "\xFE" + length(1<<40), "database number"},
		{"REDIS0012", "\xF4" + length(16384) + "\x00\x00", "slot 16384"},
		{"REDIS0013", "\xF3\x08", "metadata"},
		{"REDIS0013", "\xF3\x00\xFE\x00", "no key follows"},
		{"REDIS0014", value(28, "\x00"), "array is empty"},
		{"VALKEY080", value(22, "\x01", ab, le(math.MaxUint64-1, 8)), "expires at -2"},
		{"VALKEY080", value(25, ms, pack()), "unknown record type 25"},
		{"REDIS0009", "\xFA" + str("df-ver") + str("1") + value(30, pack("a")), "Dragonfly"},
	} {
		s := walk(t, dump(c.header, c.record, sentinel), Options{})
		expect(t, c.problem, s, Damaged, c.problem)
		equal(t, c.problem, s.Checksum, ChecksumOK)
	}
}

func TestDeepFindsWhatFramingHides(t *testing.T) {
	ziplistOf := func(last, count uint64, entries string) string {
		return str(le(uint64(len(entries)+11), 4) + le(last, 4) + le(count, 2) + entries + "\xFF")
	}
	lzf := func(size uint64, packed string) string {
		return "\xC3" + length(uint64(len(packed))) + length(size) + packed
	}
	for problem, record := range map[string]string{
		"refers to before its start":      value(0, lzf(4, "\x00a\x20\x01")),
		"ends inside an item":             value(0, lzf(4, "\x03ab")),
		"stated size":                     value(0, lzf(5, "\x00a\x20\x00")),
		"listpack states 9 bytes":         value(20, str(le(9, 4)+le(0, 2)+"\xFF")),
		"listpack states 2 elements":      value(20, packRaw(2, "\x01\x01")),
		"states another size":             value(20, packRaw(1, "\x01\x02")),
		"unknown form 0xF5":               value(20, packRaw(1, "\xF5\x01")),
		"listpack does not end":           value(20, packRaw(1, "\xF0\xFF\xFF\xFF\x7F")),
		"does not end with its 10 bytes":  value(18, "\x01\x02", packRaw(1, "\x01\x01\xFF")),
		"no multiple of 2":                value(16, pack("field")),
		"misstates the size":              value(10, ziplistOf(12, 2, "\x00\xF1\x03\xF1")),
		"misstates where":                 value(10, ziplistOf(10, 2, "\x00\xF1\x02\xF1")),
		"ziplist states 3 elements":       value(14, "\x01", ziplistOf(12, 3, "\x00\xF1\x02\xF1")),
		"ziplist has an element of unkno": value(10, ziplistOf(10, 1, "\x00\xC1")),
		"not in ascending order":          value(11, str(le(2, 4)+le(2, 4)+"\x01\x00\xFF\xFF")),
		"cannot hold":                     value(11, str(le(3, 4)+le(1, 4)+"abc")),
		"zipmap ends inside":              value(9, str("\x01\x01a\xFF")),
		"zipmap states":                   value(9, str("\x02\x01a\x01\x00b\xFF")),
	} {
		data := dump("REDIS0011", record, sentinel)
		expect(t, problem, walk(t, data, Options{}), Valid, "")
		expect(t, problem, walk(t, data, Options{Deep: true}), Damaged, problem)
	}
}

func TestBothFormsOfBackLength(t *testing.T) {
	element := "\xF0" + le(16378, 4) + strings.Repeat("x", 16378)
	for back, want := range map[string]Verdict{"\x7F\xFF": Valid, "\x00\xFF\xFF": Valid, "\x7F\xFE": Damaged} {
		data := dump("REDIS0011", value(20, packRaw(1, element+back)))
		expect(t, fmt.Sprintf("%x", back), walk(t, data, Options{Deep: true}), want, "")
	}
}
