package deflate

import (
	"bufio"
	"bytes"
	"compress/flate"
	"errors"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/iotest"

	"redoubt/internal/rig"
)

// The standard library is the judge of our inflater.

func deflate(t testing.TB, data []byte, level int) []byte {
	var out bytes.Buffer
	w, err := flate.NewWriter(&out, level)
	rig.Must(t, err)
	_, err = w.Write(data)
	rig.Must(t, errors.Join(err, w.Close()))
	return out.Bytes()
}

// varied has matches of every length and distance, and bytes so rare that they
// get the longest codes.
func varied(size int) []byte {
	random := rand.New(rand.NewPCG(3, 4))
	data := []byte{0}
	for len(data) < size {
		for range random.IntN(30) {
			data = append(data, byte(random.ExpFloat64()*6))
		}
		distance := 1 + random.IntN(min(len(data), 1<<random.IntN(16)))
		for range 3 + random.IntN(1<<random.IntN(10)) {
			data = append(data, data[len(data)-distance])
		}
	}
	return data[:size]
}

func TestInflate(t *testing.T) {
	for _, data := range [][]byte{nil, []byte("abcabcabcabc"), varied(2 * inflateLimit), noise(inflateLimit + 1), make([]byte, inflateLimit)} {
		for _, level := range []int{flate.HuffmanOnly, flate.NoCompression, flate.BestSpeed, flate.DefaultCompression} {
			for _, buffer := range []int{inputMargin, 64 << 10} {
				src := bufio.NewReaderSize(iotest.HalfReader(bytes.NewReader(append(deflate(t, data, level), "rest"...))), buffer)
				got, err := io.ReadAll(NewReader(src))
				if rest, _ := io.ReadAll(src); err != nil || !bytes.Equal(got, data) || string(rest) != "rest" {
					t.Errorf("level %d: got %d bytes of %d and left %q: %v", level, len(got), len(data), rest, err)
				}
			}
		}
	}
}

// The most that one round can write is a run of one-bit literals and a longest match.
func TestInflateStaysInsideItsBuffer(t *testing.T) {
	lengths := strings.Repeat("0", 'a') + "10" + strings.Repeat("0", 255-'a') + "11" + strings.Repeat("0", 28) + "11" + "00000000" + "10"
	header := "1" + "01" + "10111" + "00010" + "0111" + "000000000100" + strings.Repeat("000", 11) + "010000010" + lengths
	const literal, match, end = "0", "11" + "0" + "000", "10"
	round := strings.Repeat(literal, 34) + match
	for lead := 0; lead < 34+maxMatch; lead += 7 {
		text := header + strings.Repeat(literal, lead) + strings.Repeat(round, 1000) + end
		packed := make([]byte, len(text)/8+1)
		for i, bit := range text {
			packed[i/8] |= byte(bit-'0') << (i % 8)
		}
		got, err := io.ReadAll(NewReader(bufio.NewReader(bytes.NewReader(packed))))
		if want := lead + 1000*(34+maxMatch); err != nil || len(got) != want || bytes.Count(got, []byte("a")) != want {
			t.Fatalf("got %d bytes of %d: %v", len(got), want, err)
		}
	}
}

func TestInflateNoticesEveryTruncation(t *testing.T) {
	for _, packed := range [][]byte{deflate(t, varied(2000), 6), deflate(t, varied(50), 0), deflate(t, []byte("abcabcabcabc"), 6)} {
		for size := range packed {
			if _, err := io.ReadAll(NewReader(bufio.NewReader(bytes.NewReader(packed[:size])))); !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Fatalf("cut to %d of %d bytes: %v", size, len(packed), err)
			}
		}
	}
}

// compareInflaters lets ours accept more: it minds a gap in a code only if the gap is used.
func compareInflaters(t *testing.T, packed []byte) {
	want, wantErr := io.ReadAll(flate.NewReader(bytes.NewReader(packed)))
	got, err := io.ReadAll(NewReader(bufio.NewReader(bytes.NewReader(packed))))
	common := min(len(got), len(want))
	if wantErr == nil && (err != nil || len(got) != len(want)) || !bytes.Equal(got[:common], want[:common]) {
		t.Fatalf("got %d bytes and %v, want %d bytes and %v", len(got), err, len(want), wantErr)
	}
}

func TestInflateOnFlippedBits(t *testing.T) {
	random, packed := rand.New(rand.NewPCG(5, 6)), deflate(t, varied(6000), 6)
	for range 300 {
		changed := bytes.Clone(packed)
		changed[random.IntN(len(changed))] ^= 1 << random.IntN(8)
		compareInflaters(t, changed)
	}
	for what, packed := range map[string]string{
		"reserved block type": "\x07", "wrong stored length": "\x01\x01\x00\x00\x00x", "match before the start": "\x03\x02\x00",
	} {
		if _, err := io.ReadAll(NewReader(bufio.NewReader(bytes.NewReader([]byte(packed))))); !errors.Is(err, errDeflate) {
			t.Errorf("%s: got %v", what, err)
		}
	}
}

func FuzzInflate(f *testing.F) {
	for _, size := range []int{20, 500, 5000} {
		f.Add(deflate(f, varied(size), 6))
	}
	f.Add(deflate(f, varied(20), 0))
	f.Fuzz(compareInflaters)
}
