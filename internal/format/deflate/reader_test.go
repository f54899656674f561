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

// These tests compare our inflater with the standard library.

func deflate(t testing.TB, data []byte, level int) []byte {
	var out bytes.Buffer
	w, err := flate.NewWriter(&out, level)
	rig.Must(t, err)
	_, err = w.Write(data)
	rig.Must(t, errors.Join(err, w.Close()))
	return out.Bytes()
}

func inflate(packed []byte) ([]byte, error) {
	return io.ReadAll(NewReader(bufio.NewReader(bytes.NewReader(packed))))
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
	inputs := [][]byte{
		nil, []byte("abcabcabcabc"), varied(2 * inflateLimit), noise(inflateLimit + 1), make([]byte, inflateLimit),
	}
	for _, data := range inputs {
		for _, level := range []int{flate.HuffmanOnly, flate.NoCompression, flate.BestSpeed, flate.DefaultCompression} {
			packed := append(deflate(t, data, level), "rest"...)
			for _, buffer := range []int{inputMargin, 64 << 10} {
				src := bufio.NewReaderSize(iotest.HalfReader(bytes.NewReader(packed)), buffer)
				got, err := io.ReadAll(NewReader(src))
				rest, _ := io.ReadAll(src)
				cameBack := err == nil && bytes.Equal(got, data)
				if !cameBack || string(rest) != "rest" {
					t.Errorf("level %d: got %d bytes of %d and left %q: %v", level, len(got), len(data), rest, err)
				}
			}
		}
	}
}

// The most that one round can write is a run of one-bit literals and a longest match.
func TestInflateStaysInsideItsBuffer(t *testing.T) {
	// The block is spelled bit by bit, in the order of the stream.
	header := "1" + "01" + // the final block, with dynamic codes
		"10111" + "00010" + "0111" + // HLIT, HDIST and HCLEN
		"000000000100" + strings.Repeat("000", 11) + "010000010" + // the code length code
		strings.Repeat("0", 'a') + "10" + strings.Repeat("0", 255-'a') + // one bit for the letter a
		"11" + strings.Repeat("0", 28) + "11" + // two bits for the end, and for the longest match
		"00000000" + "10" // one bit for the distances from 17 to 24
	const (
		literal = "0"
		match   = "11" + "0" + "000"
		end     = "10"
	)
	round := strings.Repeat(literal, 34) + match
	for lead := 0; lead < 34+maxMatch; lead += 7 {
		text := header + strings.Repeat(literal, lead) + strings.Repeat(round, 1000) + end
		packed := make([]byte, len(text)/8+1)
		for i, bit := range text {
			packed[i/8] |= byte(bit-'0') << (i % 8)
		}
		got, err := inflate(packed)
		want := lead + 1000*(34+maxMatch)
		if err != nil || string(got) != strings.Repeat("a", want) {
			t.Fatalf("got %d bytes of %d: %v", len(got), want, err)
		}
	}
}

func TestInflateNoticesEveryTruncation(t *testing.T) {
	streams := [][]byte{deflate(t, varied(2000), 6), deflate(t, varied(50), 0), deflate(t, []byte("abcabcabcabc"), 6)}
	for _, packed := range streams {
		for size := range packed {
			if _, err := inflate(packed[:size]); !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Fatalf("cut to %d of %d bytes: %v", size, len(packed), err)
			}
		}
	}
}

// compareInflaters lets our inflater accept more than the standard library does: ours
// refuses a code with a gap only if the data uses the gap.
func compareInflaters(t *testing.T, packed []byte) {
	want, wantErr := io.ReadAll(flate.NewReader(bytes.NewReader(packed)))
	got, err := inflate(packed)
	common := min(len(got), len(want))
	complete := err == nil && len(got) == len(want)
	fellShort := wantErr == nil && !complete
	if fellShort || !bytes.Equal(got[:common], want[:common]) {
		t.Fatalf("got %d bytes and %v, want %d bytes and %v", len(got), err, len(want), wantErr)
	}
}

func TestInflateOnFlippedBits(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	packed := deflate(t, varied(6000), 6)
	for range 300 {
		changed := bytes.Clone(packed)
		changed[random.IntN(len(changed))] ^= 1 << random.IntN(8)
		compareInflaters(t, changed)
	}
	for what, packed := range map[string]string{
		"reserved block type":    "\x07",
		"wrong stored length":    "\x01\x01\x00\x00\x00x",
		"match before the start": "\x03\x02\x00",
	} {
		if _, err := inflate([]byte(packed)); !errors.Is(err, errDeflate) {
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
