package rdb

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"

	"redoubt/internal/rig"
)

// scan is for tests of many small inputs, which Walk's buffer would slow down.
func scan(t testing.TB, data []byte, o Options) Summary {
	s, err := Scan(bufio.NewReader(bytes.NewReader(data)), o)
	rig.Must(t, err)
	return s
}

func TestTruncations(t *testing.T) {
	// The cost is quadratic, so the middle is cut everywhere only in the long form.
	step := rig.Rounds(37, 1)
	if testing.Short() {
		step = 997
	}
	for _, name := range sampleNames {
		data := sample(t, name)
		for size := range data {
			inMiddle := size > 1500 && size < len(data)-100
			if inMiddle && size%step != 0 {
				continue
			}
			if s := scan(t, data[:size], Options{Deep: size%5 == 0}); s.Verdict != Truncated {
				t.Fatalf("%s cut to %d bytes is %s (%s)", name, size, s.Verdict, s.Problem)
			}
		}
	}
}

func TestBitFlips(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, name := range sampleNames {
		for i := range 150 {
			data := sample(t, name)
			at := random.IntN(len(data))
			data[at] ^= 1 << random.IntN(8)
			if s := scan(t, data, Options{Deep: i%2 == 0}); s.Verdict != Damaged && s.Verdict != Truncated {
				t.Errorf("%s with a flip at %d is %s", name, at, s.Verdict)
			}
		}
	}
}

func TestNotADump(t *testing.T) {
	for _, text := range []string{"*2\r\n$6\r\nSELECT\r\n", "x", "REDIS00x9\xFF", "REDIS0000\xFF", "VALKEY011\xFF"} {
		expect(t, text, walk(t, []byte(text), Options{}), Damaged, "no RDB header")
	}
}

func TestTooNew(t *testing.T) {
	whole := sample(t, "redis-8.8.rdb")
	flipped := func(data []byte) []byte {
		data[len(data)-10] ^= 1
		return data
	}
	withoutChecksum := func(data []byte) []byte {
		clear(data[len(data)-checksumSize:])
		return data
	}
	strange := sentinel + value(99, noise(3, 600_000))
	for what, c := range map[string]struct {
		data     []byte
		verdict  Verdict
		checksum Checksum
	}{
		"newer Redis":                {relabel(whole, "REDIS0018"), TooNew, ChecksumOK},
		"newer Valkey":               {dump("VALKEY099", strange), TooNew, ChecksumOK},
		"newer, flipped":             {flipped(relabel(whole, "REDIS0018")), Damaged, ChecksumBad},
		"newer, cut":                 {relabel(whole, "REDIS0018")[:len(whole)-1], Damaged, ChecksumBad},
		"newer, no checksum":         {withoutChecksum(relabel(whole, "REDIS0018")), TooNew, ChecksumZero},
		"untested, walks":            {relabel(whole, "REDIS0017"), Valid, ChecksumOK},
		"untested, unknown type":     {dump("REDIS0015", strange), TooNew, ChecksumOK},
		"untested, unknown template": {dump("REDIS0015", value(32, "\x01")), TooNew, ChecksumOK},
		"untested, walk overruns":    {dump("VALKEY081", value(0, length(1000))), TooNew, ChecksumOK},
		"untested, flipped":          {flipped(dump("REDIS0015", strange)), Damaged, ChecksumBad},
		"untested, no checksum":      {withoutChecksum(dump("REDIS0015", strange)), Damaged, ChecksumZero},
		"tested, unknown type":       {dump("REDIS0014", strange), Damaged, ChecksumOK},
	} {
		s := walk(t, c.data, Options{})
		expect(t, what, s, c.verdict, "")
		equal(t, what, s.Checksum, c.checksum)
		if s.Verdict == TooNew {
			equal(t, what+": keys", s.Keys, 0)
		}
	}
	// The checksum marks the end of a preamble that cannot be walked.
	s := walk(t, append(relabel(whole, "REDIS0018"), "*1\r\n$4\r\nPING\r\n"...), Options{})
	foundEnd := s.Verdict == TooNew && s.Trailing == 14
	if !foundEnd || s.Created.IsZero() {
		t.Errorf("got %+v", s)
	}
}

func TestReaderErrorsAreNotVerdicts(t *testing.T) {
	whole := sample(t, "valkey-9.1.rdb")
	compressed := wrapped(t, whole)
	files := [][]byte{whole, relabel(whole, "VALKEY099"), compressed["zstd"], compressed["lz4"], []byte("not a dump at all")}
	for _, data := range files {
		for _, size := range []int{0, 2, 12, len(data) / 2, len(data) - 3, len(data)} {
			failing := io.MultiReader(bytes.NewReader(data[:size]), iotest.ErrReader(io.ErrUnexpectedEOF))
			_, err := Walk(failing, Options{Deep: true})
			if !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Errorf("%q, failing after %d bytes: got %v", data[:9], size, err)
			}
		}
	}
}

// wrapped puts a dump in both of Valkey's envelopes.
func wrapped(t testing.TB, data []byte) map[string][]byte {
	data = slices.Concat(data[:len(data)-8], make([]byte, 8))
	out := bytes.NewBufferString("VCS\x01\x01\x00\x01")
	l := lz4.NewWriter(out)
	rig.Must(t, l.Apply(lz4.BlockSizeOption(lz4.Block64Kb), lz4.BlockChecksumOption(true)))
	_, err := l.Write(data)
	rig.Must(t, errors.Join(err, l.Close()))
	z, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1))
	rig.Must(t, err)
	return map[string][]byte{"lz4": out.Bytes(), "zstd": z.EncodeAll(data, []byte("VCS\x01\x02\x00\x01"))}
}

func TestEnvelope(t *testing.T) {
	for codec, data := range wrapped(t, relabel(sample(t, "valkey-9.1.rdb"), "VALKEY081")) {
		s := walk(t, append(bytes.Clone(data), "*1\r\n"...), Options{Deep: true})
		expect(t, codec, s, Valid, "")
		equal(t, codec, fmt.Sprintln(s.Header, s.Compression, s.Keys, s.Checksum, s.Trailing), "VALKEY081 "+codec+" 21 ok 4\n")
		peeked, err := Peek(bytes.NewReader(data))
		agrees := peeked.Verdict == Valid && peeked.Created.Equal(s.Created)
		if err != nil || !agrees {
			t.Errorf("%s: Peek gave %+v, %v", codec, peeked, err)
		}
		for _, at := range []int{3, 5, 8, 13, len(data) / 2, len(data) - 5, len(data) - 4, len(data) - 1} {
			what := fmt.Sprint(codec, " at ", at)
			expect(t, what, walk(t, data[:at], Options{}), Truncated, "")
			data[at] ^= 4
			if s := walk(t, data, Options{}); s.Verdict != Damaged && s.Verdict != Truncated {
				t.Errorf("%s flipped is %s", what, s.Verdict)
			}
			data[at] ^= 4
		}
	}
	for codec, data := range wrapped(t, dump("VALKEY081", value(99))) {
		expect(t, codec, walk(t, data, Options{}), TooNew, "type 99")
	}
	hugeWindow := []byte("VCS\x01\x02\x00\x01\x28\xB5\x2F\xFD\x00\xA0\x01\x00\x00")
	expect(t, "1 GiB window", walk(t, hugeWindow, Options{}), Damaged, "limit")
}

// The reference programs write frames that the Go encoders cannot, such as linked blocks.
func TestEnvelopeFromReferencePrograms(t *testing.T) {
	if testing.Short() {
		t.Skip("it needs lz4 and zstd, and -short runs no outside program")
	}
	codecs := map[string]byte{"lz4": 1, "zstd": 2}
	data := dump("VALKEY081", value(0, str(strings.Repeat(noise(4, 50_000), 9)+strings.Repeat("x", 400_000))))
	clear(data[len(data)-8:])
	for command, want := range map[string]Checksum{
		"lz4 -c -B4 -BD -BX": ChecksumOK, "lz4 -c -B4 -BD --no-frame-crc": ChecksumZero,
		"zstd -c -19": ChecksumOK, "zstd -c --no-check": ChecksumZero,
	} {
		t.Run(command, func(t *testing.T) {
			words := strings.Fields(command)
			if _, err := exec.LookPath(words[0]); err != nil {
				t.Skip(err)
			}
			cmd := exec.Command(words[0], words[1:]...)
			cmd.Stdin = bytes.NewReader(data)
			frame, err := cmd.Output()
			rig.Must(t, err)
			envelope := []byte{'V', 'C', 'S', 1, codecs[words[0]], 0, 1}
			s := walk(t, slices.Concat(envelope, frame, []byte("rest")), Options{})
			expect(t, command, s, Valid, "")
			equal(t, command, fmt.Sprintln(s.Keys, s.Checksum, s.Trailing), fmt.Sprintln(1, want, 4))
		})
	}
}

func TestMemoryIsFlat(t *testing.T) {
	const repeats = 100_000
	bomb := "\x00a" + strings.Repeat("\xE0\xFF\x00", repeats)
	data := dump("REDIS0011",
		strings.Repeat("\xFC"+ms+value(16, pack("f", "v"))+value(4, "\x01", ab)+value(7, length(1<<63), "\x00"), 20_000),
		value(0, "\xC3", length(uint64(len(bomb))), length(1+264*repeats), bomb))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	s := walk(t, data, Options{Deep: true, Largest: 10})
	runtime.ReadMemStats(&after)
	expect(t, "dump", s, Valid, "")
	size := after.TotalAlloc - before.TotalAlloc
	count := after.Mallocs - before.Mallocs
	if size > 1<<20 || count > 200 {
		t.Errorf("%d keys took %d allocations of %d bytes in all", s.Keys, count, size)
	}
}

func TestLimits(t *testing.T) {
	for _, c := range []struct {
		header  string
		limit   uint64
		record  func(i uint64) string
		verdict Verdict
	}{
		{"REDIS0011", maxDatabases, func(i uint64) string { return "\xFE" + length(i) + sentinel }, Damaged},
		{"REDIS0011", maxModules, func(i uint64) string { return value(7, length(i<<10), "\x00") }, Damaged},
		{"REDIS0015", maxTemplates, func(i uint64) string { return "\xF2" + length(i) + "\x00" }, TooNew},
	} {
		var records []string
		for i := range c.limit + 1 {
			records = append(records, c.record(i))
		}
		expect(t, "limit", walk(t, dump(c.header, records...), Options{}), c.verdict, fmt.Sprint("more than ", c.limit))
	}
}

func FuzzWalk(f *testing.F) {
	for _, name := range sampleNames {
		data := sample(f, name)
		f.Add(data[:min(len(data), 2000)])
	}
	small := dump("REDIS0017", template,
		value(32, length(9), ab), value(31, "\x00", pack("f"), str("v")), value(16, pack("f", "v")))
	f.Add(small)
	for _, data := range wrapped(f, small) {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		shallow := walk(t, data, Options{Largest: 2})
		deep := walk(t, data, Options{Deep: true})
		shallowAgrees := shallow.Verdict == Valid && shallow.Keys == deep.Keys && shallow.Size == deep.Size
		if deep.Verdict == Valid && !shallowAgrees {
			t.Fatalf("a deep walk gave %+v, a shallow walk %+v", deep, shallow)
		}
	})
}
