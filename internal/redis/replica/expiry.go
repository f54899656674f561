package replica

import (
	"strconv"
	"strings"
	"time"

	"redoubt/internal/format/aof"
)

// absoluteExpiry returns a PEXPIREAT for the expiry that item sets relative to now, or nil
// if item sets no such expiry. Without that command, the time to live would start again at a replay.
func absoluteExpiry(item *aof.Item, now time.Time) []byte {
	ttlMS, ok := relativeTTL(item)
	if !ok {
		return nil
	}
	key := string(item.Args[1])
	expiry := strconv.FormatInt(now.UnixMilli()+ttlMS, 10)
	return append(aof.Annotation(aof.NoteAdded, ""), aof.Command("PEXPIREAT", key, expiry)...)
}

// relativeTTL returns the time to live that a command gives its key.
func relativeTTL(item *aof.Item) (ms int64, ok bool) {
	args := item.Args
	// An argument is nil if it was too long to keep.
	if len(args) < 3 || args[1] == nil {
		return 0, false
	}
	amount := args[2]
	var unitMS int64
	switch {
	case item.Is("EXPIRE"), item.Is("SETEX"):
		unitMS = 1000
	case item.Is("PEXPIRE"), item.Is("PSETEX"), item.Is("RESTORE"), item.Is("RESTORE-ASKING"):
		unitMS = 1
	}
	for i := 3; i < len(args); i++ {
		switch option := optionName(args[i]); option {
		case "ABSTTL":
			// Argument 3 of RESTORE is the payload, and not an option.
			if i > 3 {
				return 0, false
			}
		case "EX", "PX":
			if !item.Is("SET") || i+1 == len(args) {
				continue
			}
			amount = args[i+1]
			unitMS = 1
			if option == "EX" {
				unitMS = 1000
			}
		}
	}
	if unitMS == 0 {
		return 0, false
	}
	n, err := strconv.ParseInt(string(amount), 10, 53)
	if err != nil || n <= 0 {
		return 0, false
	}
	return n * unitMS, true
}

// optionName returns an argument in upper case. It copies only enough of a long argument
// to tell the argument from every option.
func optionName(arg []byte) string {
	const enough = len("ABSTTL") + 1
	return strings.ToUpper(string(arg[:min(len(arg), enough)]))
}
