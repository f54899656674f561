// Restores prints a RESTORE command for each key of a dump with one database, so
// that redis-cli can be timed on sending them alone:
//
//	go run ./bench/restores [-replace] <dump.rdb >commands
package main

import (
	"bufio"
	"flag"
	"fmt"
	"os"
	"strconv"

	"redoubt/internal/format/rdb"
)

var replace = flag.Bool("replace", false, "overwrite the keys that exist")

func main() {
	flag.Parse()
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "restores:", err)
		os.Exit(1)
	}
}

func run() error {
	out := bufio.NewWriter(os.Stdout)
	export := rdb.Export{
		Loads: func(string) bool { return true },
		Key: func(e *rdb.Entry) error {
			writeRestore(out, e)
			return nil
		},
	}
	if err := export.Run(os.Stdin); err != nil {
		return err
	}
	return out.Flush()
}

// writeRestore writes the command that restores a key. If a write fails, Flush reports the error.
func writeRestore(out *bufio.Writer, e *rdb.Entry) {
	words := [][]byte{[]byte("RESTORE"), e.Key, strconv.AppendInt(nil, e.ExpiryMS, 10), e.Payload}
	if *replace {
		words = append(words, []byte("REPLACE"))
	}
	if e.Expires {
		words = append(words, []byte("ABSTTL"))
	}
	fmt.Fprintf(out, "*%d\r\n", len(words))
	for _, word := range words {
		fmt.Fprintf(out, "$%d\r\n%s\r\n", len(word), word)
	}
}
