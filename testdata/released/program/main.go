// Command program uses Redoubt's API as it was released in e10ff3b, the way that
// a program outside this module can. It must go on compiling without a change.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"redoubt/agent"
	"redoubt/retention"
	"redoubt/transport"
	"redoubt/verify"
)

func main() {
	pinAgent()
	pinRetention()
	pinTransport()
	pinVerify()

	err := roundTrip(context.Background())
	if err != nil {
		log.Fatal(err)
	}

	now := time.Now()
	backup := retention.Backup{ID: "first", Time: now}
	policy := retention.Policy{Keep: map[retention.Tier]time.Duration{retention.Hourly: time.Hour}, Min: 1}
	copies := retention.Missing(nil, []retention.Backup{backup}, backup.ID, policy, now)
	for _, decision := range retention.Decide(copies, policy, now) {
		fmt.Println(decision.ID, decision.Tier, decision.Reason)
	}
	fmt.Println(len(agent.Windows([]agent.Listed{{ID: "20261221T090000Z-3f9a", Time: now}})), "windows")
}

// roundTrip stores a file in a temporary directory, and checks what comes back.
func roundTrip(ctx context.Context) error {
	dir, err := os.MkdirTemp("", "released")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	store, err := transport.Open(transport.Options{URL: "file://" + dir})
	if err != nil {
		return err
	}
	defer store.Close()

	content := strings.NewReader("some bytes")
	digest, err := transport.Sum(content)
	if err != nil {
		return err
	}
	proof, err := store.Put(ctx, "folder/file", content, digest)
	if err != nil {
		return err
	}
	fmt.Println("stored, and checked by", proof)

	hash := verify.NewHash()
	err = store.Get(ctx, "folder/file", hash)
	if err != nil {
		return err
	}
	return hash.Match(digest)
}
