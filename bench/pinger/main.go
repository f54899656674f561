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
	var all []time.Duration
	for pace := time.Tick(time.Millisecond); ctx.Err() == nil; <-pace {
		started := time.Now()
		if err := server.Exists(context.Background(), "key").Err(); err != nil {
			log.Fatal(err)
		}
		all = append(all, time.Since(started))
	}
	stop()
	slices.Sort(all)
	ms := func(share float64) float64 { return all[int(share*float64(len(all)-1))].Seconds() * 1000 }
	fmt.Printf("median %.2f ms, 99th percentile %.2f ms, of %d requests\n", ms(0.5), ms(0.99), len(all))
}
