package deflate

import (
	"bufio"
	"bytes"
	"compress/flate"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"redoubt/internal/rig"
)

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(data)
	return data
}

func pack(data []byte, level int) ([]byte, error) {
	var out bytes.Buffer
	w, err := NewWriter(&out, level)
	if err != nil {
		return nil, err
	}
	_, err = w.Write(data)
	err = errors.Join(err, w.Close())
	return out.Bytes(), err
}

// roundTrip compresses data, reads it back with the standard library and with our
// reader, and returns the compressed size.
func roundTrip(t testing.TB, data []byte, level int) int {
	t.Helper()
	packed, err := pack(data, level)
	if err != nil {
		t.Fatal(err)
	}
	src := bytes.NewReader(packed)
	for _, r := range []io.Reader{flate.NewReader(src), NewReader(bufio.NewReader(bytes.NewReader(packed)))} {
		got, err := io.ReadAll(r)
		cameBack := err == nil && bytes.Equal(got, data)
		if !cameBack || src.Len() > 0 {
			t.Fatalf("level %d: %d bytes came back as %d, with %d unread: %v", level, len(data), len(got), src.Len(), err)
		}
	}
	return len(packed)
}

func TestEveryBoundary(t *testing.T) {
	const second = 2*bufferSize - windowSize // where the second piece ends
	inputs := map[string][]byte{"varied": varied(second + 1), "zeros": make([]byte, second+1), "noise": noise(second + 1)}
	for name, data := range inputs {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for _, edge := range []int{1, hashedSize, 64, stride, windowSize, maxStored, blockSize, bufferSize, second} {
				for size := edge - 1; size <= edge+1; size++ {
					roundTrip(t, data[:size], 1)
				}
			}
			roundTrip(t, data[:bufferSize], maxFastLevel+1)
			roundTrip(t, data, maxFastLevel+1)
		})
	}
}

func TestRepeatsAreFoundUpToTheWindowsEdge(t *testing.T) {
	distances := []int{1, 2, 3, 4, 5, 7, 8, 9, 258, 259, stride, windowSize - 1, windowSize, windowSize + 1, 2*windowSize + 8}
	for _, distance := range distances {
		data := bytes.Repeat(noise(distance), 4*windowSize/distance+2)
		size := roundTrip(t, data, 1)
		if distance < windowSize && size > distance+len(data)/20 {
			t.Errorf("%d bytes that repeat every %d became %d", len(data), distance, size)
		}
	}
}

func TestNoiseHardlyGrows(t *testing.T) {
	if size := roundTrip(t, noise(1<<20), 1); size > 1<<20+200 {
		t.Errorf("1 MiB became %d bytes", size)
	}
}

// The sample sees only zeros, so every other byte gets one of the longest codes.
func TestAMisleadingSampleCostsNothing(t *testing.T) {
	data := noise(bufferSize)
	for i := range data {
		if i%blockSize%sampleStep == 0 {
			data[i] = 0
		}
	}
	if size := roundTrip(t, data, 1); size > len(data)+200 {
		t.Errorf("%d bytes became %d", len(data), size)
	}
}

// The writer must agree with our reader's tables, which other tests check against the
// standard library.
func TestEveryLengthAndDistanceHasItsSymbol(t *testing.T) {
	holds := func(s symbol, extra uint, number, least int) bool {
		return s&isNumber != 0 && s.extraBits() == extra && s.value()+(number-least)&(1<<extra-1) == number
	}
	for length := 3; length <= maxMatch; length++ {
		if s, extra := lengthSymbol(uint16(length)); !holds(literalSymbols[s], extra, length, 3) {
			t.Errorf("length %d got symbol %d and %d bits", length, s, extra)
		}
	}
	for distance := 1; distance <= windowSize; distance++ {
		if s, extra := distanceSymbol(uint16(distance)); !holds(distanceSymbols[s], extra, distance, 1) {
			t.Fatalf("distance %d got symbol %d and %d bits", distance, s, extra)
		}
	}
}

// gpg's zlib refuses a code with gaps, and the format refuses a code that is too long.
func TestCodesAreCompleteAndShortEnough(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	for range 2000 {
		counts := make([]uint32, literalCount)
		limit := maxLiteralBits
		if random.IntN(2) == 0 {
			counts = counts[:len(codeLengthOrder)]
			limit = maxCodeLengthBits
		}
		for range random.IntN(1 << random.IntN(10)) {
			counts[random.IntN(len(counts))] = 1 << random.IntN(17)
		}
		codes := make([]code, len(counts))
		total := makeCodes(codes, counts, limit)
		space := 0
		for s, c := range codes {
			missing := c.length() == 0 && counts[s] > 0
			if missing || int(c.length()) > limit {
				t.Fatalf("symbol %d has %d bits for counts %v", s, c.length(), counts)
			}
			total -= int(c.length()) * int(counts[s])
			if c.length() > 0 {
				space += 1 << limit >> c.length()
			}
		}
		if space != 1<<limit || total != 0 {
			t.Fatalf("the code fills %d of %d, and its size is off by %d, for counts %v", space, 1<<limit, total, counts)
		}
	}
}

// mixture joins stretches of unlike kinds, some of which repeat earlier ones.
func mixture(seed uint64, size int) []byte {
	random := rand.New(rand.NewPCG(seed, 0))
	data := []byte{0}
	scale := 2 + random.IntN(17)
	for len(data) < size {
		kind := random.IntN(4)
		spread := float64(int(1) << random.IntN(7))
		distance := 1 + random.IntN(min(len(data), 1<<random.IntN(18)))
		for range 1 + random.IntN(1<<random.IntN(scale)) {
			switch kind {
			case 0:
				data = append(data, byte(random.Uint32()))
			case 1:
				data = append(data, byte(random.ExpFloat64()*spread))
			default:
				data = append(data, data[len(data)-distance])
			}
		}
	}
	return data[:size]
}

func TestMixturesComeBack(t *testing.T) {
	rounds := rig.Rounds(20, 5000)
	if testing.Short() {
		rounds = 7
	}
	const sizeStep = 104729 // a prime, so that the sizes fall anywhere in a piece
	for seed := range uint64(rounds) {
		size := int(seed * sizeStep % (3 * bufferSize))
		roundTrip(t, mixture(seed, size), 1)
	}
}

func FuzzWriter(f *testing.F) {
	f.Add(varied(300), uint64(1), uint32(0))
	f.Add([]byte("abcdeabcdeabcde"), uint64(2), uint32(blockSize-10))
	f.Fuzz(func(t *testing.T, data []byte, seed uint64, between uint32) {
		filler := mixture(seed, int(between%(bufferSize+windowSize)))
		roundTrip(t, slices.Concat(data, filler, data), 1)
	})
}

func BenchmarkWriter(b *testing.B) {
	path := os.Getenv("REDOUBT_BENCH_DUMP")
	if path == "" {
		b.Skip("REDOUBT_BENCH_DUMP is not set")
	}
	data := rig.ReadFile(b, path)
	for _, level := range []int{1, 5, 6, 9} {
		b.Run(fmt.Sprint("level=", level), func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			out := bytes.NewBuffer(bytes.Clone(data))
			for b.Loop() {
				out.Reset()
				w, err := NewWriter(out, level)
				rig.Must(b, err)
				_, err = w.Write(data)
				rig.Must(b, errors.Join(err, w.Close()))
			}
			b.ReportMetric(100*float64(out.Len())/float64(len(data)), "%size")
		})
	}
}
