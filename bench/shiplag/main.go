// Command shiplag writes to a server that is being followed, and measures how
// long each write takes to be committed in a directory target.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"slices"
	"strings"
	"time"

	"redoubt/internal/redis/conn"
	"redoubt/internal/repo/catalog"
)

type write struct {
	at     time.Time
	offset int64
}

// shipped is the end of the journal in dir.
func shipped(dir string) (end int64) {
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		name, isManifest := strings.CutSuffix(strings.TrimPrefix(e.Name(), "redis-"), catalog.ManifestEnding)
		if span, ok := catalog.ID(name).Span(); ok && isManifest {
			end = max(end, span.End)
		}
	}
	return end
}

func main() {
	socket, dir := flag.String("socket", "", "the server's socket"), flag.String("journal", "", "the target's journal directory")
	count := flag.Int("writes", 2000, "how many writes, at 50 a second")
	flag.Parse()
	ctx := context.Background()
	server := conn.Connect(conn.Address{Network: "unix", Addr: *socket})
	var pending []write
	var lags []time.Duration
	deadline := time.Now().Add(time.Duration(*count)*40*time.Millisecond + time.Minute)
	for pace := time.Tick(20 * time.Millisecond); len(lags) < *count; <-pace {
		if len(lags)+len(pending) < *count {
			// The offset before the write: a ping could follow it, and pings are not shipped.
			info, err := server.ReadInfo(ctx)
			pending = append(pending, write{time.Now(), info.Int("master_repl_offset") + int64(len("*1\r\n$4\r\nPING\r\n"))})
			if err != nil || server.Incr(ctx, "shiplag").Err() != nil {
				log.Fatal("the server is gone")
			}
		}
		for end := shipped(*dir); len(pending) > 0 && pending[0].offset < end; pending = pending[1:] {
			lags = append(lags, time.Since(pending[0].at))
		}
		if time.Now().After(deadline) {
			log.Fatalf("%d writes never arrived", len(pending))
		}
	}
	slices.Sort(lags)
	fmt.Printf("median %.2f s, 99th percentile %.2f s, of %d writes\n", lags[len(lags)/2].Seconds(), lags[len(lags)*99/100].Seconds(), len(lags))
}
