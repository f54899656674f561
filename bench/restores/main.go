// Restores prints a RESTORE command for each key of a dump with one database, so
// that redis-cli can be timed on sending them alone:
//
//	go run ./bench/restores <dump.rdb >commands
package main

import (
	"bufio"
	"fmt"
	"os"
	"strconv"

	"redoubt/internal/format/rdb"
)

func main() {
	out := bufio.NewWriter(os.Stdout)
	err := rdb.Export{
		Loads: func(string) bool { return true },
		Key: func(e *rdb.Entry) error {
			words := [][]byte{[]byte("RESTORE"), e.Key, strconv.AppendInt(nil, e.ExpiryMS, 10), e.Payload}
			if e.Expires {
				words = append(words, []byte("ABSTTL"))
			}
			fmt.Fprintf(out, "*%d\r\n", len(words))
			for _, word := range words {
				fmt.Fprintf(out, "$%d\r\n%s\r\n", len(word), word)
			}
			return nil // Flush reports a failed write
		},
	}.Run(os.Stdin)
	if err == nil {
		err = out.Flush()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "restores:", err)
		os.Exit(1)
	}
}
