package rdb

import (
	"bufio"
	"fmt"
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

	templates   map[uint64]uint64 // the field count of each hash template
	module      moduleName        // the last one that a record needed
	dragonfly   bool
	frameSummed bool // an envelope's checksum stands in for the CRC

	name, value [MaxText]byte
}

func newWalker(r *bufio.Reader, o Options) *walker {
	w := &walker{input: input{src: r, summed: true}, opts: o, templates: map[uint64]uint64{}, tally: newTally(o)}
	w.str.in = &w.input
	w.Checksum = ChecksumNone
	return w
}

func (w *walker) conclude(v Verdict, format string, args ...any) {
	w.Verdict, w.Problem = v, fmt.Sprintf(format, args...)
}

func (w *walker) peek() {
	switch {
	case !w.start():
	case !w.known():
		w.conclude(TooNew, "%s is a newer format than this program knows", w.Header)
	case w.ok():
		w.Verdict = Valid
	default:
		w.concludeStopped()
	}
}

func (w *walker) walk() {
	switch {
	case !w.start():
		w.drain()
	case !w.known():
		w.concludeUnknown()
	default:
		w.records()
		w.checksum()
		if !w.ok() {
			w.concludeFailed()
		}
		if w.Verdict != TooNew {
			w.tally.report(&w.Summary)
		}
	}
}

// start reads the header and the aux fields after it. It reports whether the
// header is good, and gives the verdict if not.
func (w *walker) start() bool {
	if !w.readHeader() {
		return false
	}
	for w.peekByte() == opAux {
		w.skip(1)
		w.aux()
	}
	return true
}

func (w *walker) readHeader() bool {
	w.resume()
	var header []byte
	for len(header) < headerSize && w.need(1) {
		header = append(header, w.u8())
	}
	var ok bool
	switch w.format, ok = parseHeader(string(header)); {
	case ok:
	case len(header) == 0:
		w.conclude(Truncated, "the file is empty")
	case !w.ok() && startsLikeRDB(header):
		w.concludeStopped()
	default:
		w.conclude(Damaged, "no RDB header at offset 0")
	}
	if !ok {
		return false
	}
	w.Header, w.Version = string(header), w.version
	return true
}

func (w *walker) aux() {
	name, value := w.text(&w.name), w.text(&w.value)
	if !w.ok() {
		return
	}
	switch string(name) {
	case "redis-ver":
		if w.Flavor != "valkey" {
			w.Flavor, w.Writer = "redis", string(value)
		}
	case "valkey-ver":
		w.Flavor, w.Writer = "valkey", string(value)
	case "df-ver":
		w.dragonfly = true
	case "ctime":
		// Later times than the year 9999 cannot be written as RFC 3339.
		if seconds := number(value, 64); seconds > 0 && seconds < 253402300800 {
			w.Created = time.Unix(seconds, 0).UTC()
		}
	case "used-mem":
		w.UsedMemory = number(value, 64)
	case "repl-id":
		w.ReplID = string(value)
	case "repl-offset":
		w.ReplOffset = number(value, 64)
	case "repl-stream-db":
		w.ReplDB = int(number(value, 32))
	}
}

// number is 0 for what is not one: servers do not refuse odd aux values either.
func number(text []byte, bits int) int64 {
	n, err := strconv.ParseInt(string(text), 10, bits)
	if err != nil {
		return 0
	}
	return n
}

// checksum ends a walk that has reached the end mark.
func (w *walker) checksum() {
	w.Verdict = Valid
	if w.version < firstWithChecksum {
		return
	}
	w.release()
	computed, at := w.crc, w.offset()
	switch stored := w.u64(); {
	case !w.ok():
	case stored == computed, stored == 0 && w.frameSummed:
		w.Checksum = ChecksumOK
	case stored == 0:
		w.Checksum = ChecksumZero
	default:
		w.Checksum = ChecksumBad
		w.conclude(Damaged, "the checksum at offset %d is %016x, but the data gives %016x", at, stored, computed)
	}
}

// concludeStopped gives the verdict that the stop of the input alone suggests.
func (w *walker) concludeStopped() {
	if w.problem == "" {
		w.conclude(Truncated, "the file ends too early, at offset %d", w.offset()+int64(w.src.Buffered()))
	} else {
		w.conclude(Damaged, "%s, at offset %d", w.problem, w.offset())
	}
}

// concludeFailed judges a failed walk of a known version by its checksum.
func (w *walker) concludeFailed() {
	w.concludeStopped()
	if w.version < firstWithChecksum {
		w.drain()
		return
	}
	found := w.findEnd()
	if w.Verdict == Truncated {
		if found != ChecksumOK {
			// A cut may leave what looks like an end mark and a checksum.
			if found != ChecksumNone {
				w.Problem += ", or a length in it is damaged"
			}
			return
		}
		w.conclude(Damaged, "a record runs past the end of the file, at offset %d", w.offset())
	}
	w.Checksum = found
	if found == ChecksumOK && !w.sampled() {
		w.conclude(TooNew, "%s holds what this program cannot read yet: %s", w.Header, w.Problem)
	}
}

// concludeUnknown judges a version newer than any we know by its checksum.
func (w *walker) concludeUnknown() {
	w.Checksum = w.findEnd()
	if w.Checksum == ChecksumOK || w.Checksum == ChecksumZero {
		w.conclude(TooNew, "%s is a newer format than this program knows", w.Header)
		return
	}
	w.Checksum = ChecksumBad
	w.conclude(Damaged, "the file, in the unknown format %s, has no matching checksum at its end, at offset %d", w.Header, w.offset())
}

func (w *walker) findEnd() Checksum {
	found := w.findChecksum()
	if found == ChecksumZero && w.frameSummed {
		return ChecksumOK
	}
	return found
}
