package rdb

import (
	"bufio"
	"strconv"
	"time"
)

// walker reads one RDB and fills in its Summary.
type walker struct {
	input
	Summary
	format
	opts Options

	str   stringReader
	inner input // the content of str, when it is a blob
	tally tally

	templates map[uint64]uint64 // the field count of each hash template
	module    moduleName        // the last module that a record needed
	dragonfly bool              // the file was written by Dragonfly

	// frameHasChecksum means that the checksum of a compressed frame stands in for the CRC.
	frameHasChecksum bool

	name, value [MaxText]byte // room for readText
}

func newWalker(r *bufio.Reader, o Options) *walker {
	w := &walker{
		input:     input{src: r, checksumming: true},
		opts:      o,
		templates: map[uint64]uint64{},
		tally:     newTally(o),
	}
	w.str.in = &w.input
	w.Checksum = ChecksumNone
	return w
}

// peek reads only the start of the file.
func (w *walker) peek() {
	if !w.readStart() {
		return
	}
	switch {
	case !w.known():
		w.concludeTooNew()
	case w.ok():
		w.Verdict = Valid
	default:
		w.concludeStopped()
	}
}

// walk reads the whole file.
func (w *walker) walk() {
	if !w.readStart() {
		w.drain()
		return
	}
	if !w.known() {
		w.concludeUnknown()
		return
	}
	w.readRecords()
	w.verifyChecksum()
	if !w.ok() {
		w.concludeFailed()
	}
	if w.Verdict != TooNew {
		w.tally.report(&w.Summary)
	}
}

// readStart reads the header and the aux fields after it. It reports whether the
// header is good, and gives the verdict if not.
func (w *walker) readStart() bool {
	if !w.readHeader() {
		return false
	}
	for w.peekByte() == opAux {
		w.skip(1)
		w.readAux()
	}
	return true
}

// readHeader reports whether the header is good, and gives the verdict if not.
func (w *walker) readHeader() bool {
	w.resume() // in a very short file, the look for an envelope has stopped the input
	var header []byte
	for len(header) < headerSize && w.need(1) {
		header = append(header, w.u8())
	}
	f, ok := parseHeader(string(header))
	w.format = f
	if ok {
		w.Header = string(header)
		w.Version = f.version
		return true
	}
	switch {
	case len(header) == 0:
		w.conclude(Truncated, "the file is empty")
	case !w.ok() && startsLikeRDB(header):
		w.concludeStopped()
	default:
		w.conclude(Damaged, "no RDB header at offset 0")
	}
	return false
}

// The aux fields that give the replication position.
const (
	auxReplID     = "repl-id"
	auxReplOffset = "repl-offset"
	auxReplDB     = "repl-stream-db"
)

// startOfYear10000 is the first Unix time that cannot be written as RFC 3339.
const startOfYear10000 = 253402300800

func (w *walker) readAux() {
	name := w.readText(&w.name)
	value := w.readText(&w.value)
	if !w.ok() {
		return
	}
	switch string(name) {
	case "redis-ver":
		if w.Flavor != "valkey" {
			w.Flavor = "redis"
			w.Writer = string(value)
		}
	case "valkey-ver":
		w.Flavor = "valkey"
		w.Writer = string(value)
	case "df-ver":
		w.dragonfly = true
	case "ctime":
		seconds := numberOrZero(value, 64)
		if seconds > 0 && seconds < startOfYear10000 {
			w.Created = time.Unix(seconds, 0).UTC()
		}
	case "used-mem":
		w.UsedMemory = numberOrZero(value, 64)
	case auxReplID:
		w.ReplID = string(value)
	case auxReplOffset:
		w.ReplOffset = numberOrZero(value, 64)
	case auxReplDB:
		w.ReplDB = int(numberOrZero(value, 32))
	}
}

// numberOrZero returns 0 for text that is no number. Servers do not refuse odd aux
// values either.
func numberOrZero(text []byte, bits int) int64 {
	n, err := strconv.ParseInt(string(text), 10, bits)
	if err != nil {
		return 0
	}
	return n
}
