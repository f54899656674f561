// Command pinger sends a server one small read a millisecond until SIGTERM, and prints
// the latencies.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"redoubt/internal/redis/conn"
)

func main() {
	socket := flag.String("socket", "", "the server's socket")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	server := conn.Connect(conn.Address{Network: "unix", Addr: *socket})
	var latencies []time.Duration
	ticks := time.Tick(time.Millisecond)
	for ctx.Err() == nil {
		started := time.Now()
		if err := server.Exists(context.Background(), "key").Err(); err != nil {
			log.Fatal(err)
		}
		latencies = append(latencies, time.Since(started))
		<-ticks
	}
	stop()
	slices.Sort(latencies)
	median := quantileMS(latencies, 0.5)
	p99 := quantileMS(latencies, 0.99)
	fmt.Printf("median %.2f ms, 99th percentile %.2f ms, of %d requests\n", median, p99, len(latencies))
}

// quantileMS returns a quantile of sorted latencies, in milliseconds.
func quantileMS(sorted []time.Duration, quantile float64) float64 {
	index := int(quantile * float64(len(sorted)-1))
	return sorted[index].Seconds() * 1000
}
