// Gendump prints the commands that fill a Redis server with a seeded mix of
// realistic data, so that a real server writes the dump that benchmarks use:
//
//	go run ./bench/gendump -bytes 1000000000 | redis-cli --pipe
package main

import (
	"bufio"
	"flag"
	"fmt"
	"io"
	"os"
)

func main() {
	size := flag.Int64("bytes", 100_000_000, "approximate size of the resulting dump")
	seed := flag.Uint64("seed", 1, "the same seed gives the same data")
	flag.Parse()
	if err := generate(os.Stdout, *size, *seed); err != nil {
		fmt.Fprintln(os.Stderr, "gendump:", err)
		os.Exit(1)
	}
}

// A kind is one sort of key that applications keep in Redis.
type kind struct {
	// share is the kind's part of the dump's bytes.
	share float64
	// keySize is the mean number of bytes per key, measured in a Redis 7.0 dump.
	keySize float64
	command func(f *faker, id string) []string
}

var kinds = []kind{
	{0.18, 265, (*faker).session},
	{0.30, 712, (*faker).document},
	{0.03, 23, (*faker).counter},
	{0.15, 171, (*faker).profile},
	{0.12, 1360, (*faker).events},
	{0.05, 405, (*faker).followers},
	{0.09, 1335, (*faker).ranking},
	{0.08, 4000, (*faker).blob},
}

func generate(w io.Writer, size int64, seed uint64) error {
	out := bufio.NewWriterSize(w, 1<<16)
	f := newFaker(seed)
	for _, k := range kinds {
		keys := int(float64(size) * k.share / k.keySize)
		for id := range keys {
			words := k.command(f, fmt.Sprint(1_000_000+id))
			if err := writeCommand(out, words); err != nil {
				return err
			}
		}
	}
	return out.Flush()
}

// writeCommand writes a command in the Redis protocol.
func writeCommand(out *bufio.Writer, words []string) error {
	fmt.Fprintf(out, "*%d\r\n", len(words)) // If this fails, the next write fails too.
	for _, word := range words {
		if _, err := fmt.Fprintf(out, "$%d\r\n%s\r\n", len(word), word); err != nil {
			return err
		}
	}
	return nil
}
