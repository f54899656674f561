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

// pingBytes is the size of a ping in the replication stream.
const pingBytes = int64(len("*1\r\n$4\r\nPING\r\n"))

// write is a write that has been shipped once the journal ends beyond offset.
type write struct {
	at     time.Time
	offset int64
}

// shippedOffset returns the replication offset at which the journal in dir ends.
func shippedOffset(dir string) (end int64) {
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
	socket := flag.String("socket", "", "the server's socket")
	dir := flag.String("journal", "", "the target's journal directory")
	count := flag.Int("writes", 2000, "how many writes, at 50 a second")
	flag.Parse()
	ctx := context.Background()
	server := conn.Connect(conn.Address{Network: "unix", Addr: *socket})
	var pending []write
	var lags []time.Duration
	deadline := time.Now().Add(time.Duration(*count)*40*time.Millisecond + time.Minute)
	ticks := time.Tick(20 * time.Millisecond)
	for len(lags) < *count {
		if len(lags)+len(pending) < *count {
			// The offset is read before the write. The offset after the write could include
			// a ping, and pings are not shipped.
			info, err := server.ReadInfo(ctx)
			exitIfGone(err)
			pending = append(pending, write{at: time.Now(), offset: info.Int("master_repl_offset") + pingBytes})
			err = server.Incr(ctx, "shiplag").Err()
			exitIfGone(err)
		}
		end := shippedOffset(*dir)
		for len(pending) > 0 && pending[0].offset < end {
			lags = append(lags, time.Since(pending[0].at))
			pending = pending[1:]
		}
		if time.Now().After(deadline) {
			log.Fatalf("%d writes never arrived", len(pending))
		}
		<-ticks
	}
	slices.Sort(lags)
	median := lags[len(lags)/2]
	p99 := lags[len(lags)*99/100]
	fmt.Printf("median %.2f s, 99th percentile %.2f s, of %d writes\n", median.Seconds(), p99.Seconds(), len(lags))
}

func exitIfGone(err error) {
	if err != nil {
		log.Fatal("the server is gone")
	}
}
