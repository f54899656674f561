package pgp

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

const blockSize = 512 << 10 // what the compressor takes at a time

var secret = []byte("correct horse")

// sample has all byte values, and both stretches that compress and stretches that do not.
func sample(size int) []byte {
	random := rand.NewChaCha8([32]byte{1})
	var data []byte
	for i := range 256 {
		data = append(data, byte(i))
	}
	noise := make([]byte, 3000)
	for len(data) < size {
		_, _ = random.Read(noise)
		data = append(data, bytes.Repeat(append(noise, "\r\n"...), 5)...)
	}
	return data[:size]
}

// gpg runs the real program on a file with the given content.
func gpg(t testing.TB, passphrase, input []byte, args ...string) ([]byte, error) {
	t.Helper()
	dir := t.TempDir()
	passphraseFile := rig.WriteFile(t, filepath.Join(dir, "passphrase"), passphrase)
	inputFile := rig.WriteFile(t, filepath.Join(dir, "input"), input)
	return rig.GPG(t, passphraseFile, append(args, "--output", "-", inputFile)...)
}

func encrypt(t testing.TB, passphrase, data []byte, level int) []byte {
	t.Helper()
	var out bytes.Buffer
	w, err := NewWriter(&out, passphrase, "name.rdb", level)
	rig.Must(t, err)
	_, err = w.Write(data)
	rig.Must(t, errors.Join(err, w.Close()))
	return out.Bytes()
}

func expectNoGoroutines(t *testing.T) {
	t.Helper()
	rig.WaitFor(t, "the pipeline's goroutines to end", func() bool {
		stacks := make([]byte, 1<<20)
		n := runtime.Stack(stacks, true)
		return !bytes.Contains(stacks[:n], []byte("sync.(*WaitGroup).Go"))
	})
}

func TestGPGOpensWhatWeWrite(t *testing.T) {
	rig.Need(t, "gpg") // before the slow derivation of keys
	// The literal packet adds about 30 bytes to a block's worth of data.
	for _, c := range []struct{ size, level int }{
		{0, DefaultLevel}, {0, 0}, {1, 1}, {blockSize, 9}, {blockSize + 1, 0}, {9*blockSize + 5, DefaultLevel},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			t.Parallel()
			data := sample(c.size)
			sealed := encrypt(t, secret, data, c.level)
			got, err := gpg(t, secret, sealed, "--decrypt")
			if err != nil || !bytes.Equal(got, data) {
				t.Fatalf("gpg gave %d bytes of %d: %v", len(got), len(data), err)
			}
			shrank := len(sealed) < c.size/3
			shouldShrink := c.level > 0
			if c.size > 1 && shrank != shouldShrink {
				t.Errorf("%d bytes became %d", c.size, len(sealed))
			}
		})
	}
}

func TestStoredFormat(t *testing.T) {
	rig.Need(t, "gpg") // before the slow derivation of a key
	sealed := encrypt(t, secret, sample(1000), DefaultLevel)
	listing, err := gpg(t, secret, sealed, "--list-packets")
	rig.Must(t, err)
	for _, want := range []string{
		"version 4, cipher 9", "s2k 3, hash 8", "count 65011712", "mdc_method: 2", "algo=1", "mode b", `name="name.rdb"`,
	} {
		if !strings.Contains(string(listing), want) {
			t.Errorf("no %q in:\n%s", want, listing)
		}
	}
	if got, err := decrypt(sealed, []byte("older"), secret); err != nil || !bytes.Equal(got, sample(1000)) {
		t.Errorf("reading it back gave %d bytes: %v", len(got), err)
	}
}

var errFull = errors.New("disk full")

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, errFull }

func TestWriteErrorsSurface(t *testing.T) {
	for _, size := range []int{10, 18 * blockSize} {
		w, err := NewWriter(fullDisk{}, secret, "name", 0)
		rig.Must(t, err)
		if _, err := w.Write(make([]byte, size)); size > 10 && !errors.Is(err, errFull) {
			t.Errorf("Write gave %v", err)
		}
		if err := w.Close(); !errors.Is(err, errFull) {
			t.Errorf("Close gave %v", err)
		}
		if _, err := w.Write([]byte("x")); err == nil || w.Close() == nil {
			t.Error("a closed writer still works")
		}
		expectNoGoroutines(t)
	}
}

func TestWriterRefusesBadArguments(t *testing.T) {
	for cause, c := range map[string]struct {
		passphrase, name string
		level            int
	}{
		"empty":    {"", "name", 1},
		"too long": {"x", strings.Repeat("n", 256), 1},
		"level 10": {"x", "name", 10},
		"level -1": {"x", "name", -1},
	} {
		_, err := NewWriter(io.Discard, []byte(c.passphrase), c.name, c.level)
		expectError(t, err, cause)
	}
}

// benchDump opens the file that REDOUBT_BENCH_DUMP names.
func benchDump(b *testing.B) []byte {
	path := os.Getenv("REDOUBT_BENCH_DUMP")
	if path == "" {
		b.Skip("REDOUBT_BENCH_DUMP is not set")
	}
	return rig.ReadFile(b, path)
}

func BenchmarkReader(b *testing.B) {
	sealed := encrypt(b, secret, benchDump(b), DefaultLevel)
	for b.Loop() {
		r, err := NewReader(bytes.NewReader(sealed), [][]byte{secret})
		rig.Must(b, err)
		n, err := io.Copy(io.Discard, r)
		rig.Must(b, errors.Join(err, r.Close()))
		b.SetBytes(n)
	}
}
