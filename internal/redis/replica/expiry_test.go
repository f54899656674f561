package replica

import (
	"bufio"
	"bytes"
	"testing"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/rig"
)

func TestRelativeExpiriesArePinned(t *testing.T) {
	for command, want := range map[string]string{
		"expire k 10":           "1010000",
		"PSETEX k 5 v":          "1000005",
		"SET k EX NX px 7":      "1000007",
		"RESTORE k 9 x REPLACE": "1000009",
		"RESTORE k 9 x ABSTTL":  "",
		"RESTORE k 0 x":         "",
		"SET k v":               "",
		"HSET k f EX 5":         "",
		"EXPIRE k -1":           "",
	} {
		scanner := aof.NewScanner(bufio.NewReader(bytes.NewReader(commands(command))), aof.Point{})
		item, err := scanner.Next(aof.Nowhere)
		rig.Must(t, err)
		got := absoluteExpiry(item, time.Unix(1000, 0))
		correct := got == nil
		if want != "" {
			correct = bytes.HasSuffix(got, commands("PEXPIREAT k "+want))
		}
		if !correct {
			t.Errorf("%s gave %q", command, got)
		}
	}
}
