package rdb

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

func (w *walker) conclude(v Verdict, format string, args ...any) {
	w.Verdict = v
	w.Problem = fmt.Sprintf(format, args...)
}

func (w *walker) concludeTooNew() {
	w.conclude(TooNew, "%s is a newer format than this program knows", w.Header)
}

// verifyChecksum ends a walk that has reached the end mark.
func (w *walker) verifyChecksum() {
	w.Verdict = Valid
	if w.version < firstWithChecksum {
		return
	}
	w.release()
	computed := w.crc
	at := w.offset()
	stored := w.u64()
	if !w.ok() {
		return
	}
	switch {
	case stored == computed, stored == 0 && w.frameHasChecksum:
		w.Checksum = ChecksumOK
	case stored == 0:
		w.Checksum = ChecksumZero
	default:
		w.Checksum = ChecksumBad
		w.conclude(Damaged, "the checksum at offset %d is %016x, but the data gives %016x", at, stored, computed)
	}
}

// concludeStopped gives a verdict that rests only on why the input stopped.
func (w *walker) concludeStopped() {
	if w.problem == "" {
		end := w.offset() + int64(w.src.Buffered())
		w.conclude(Truncated, "the file ends too early, at offset %d", end)
	} else {
		w.conclude(Damaged, "%s, at offset %d", w.problem, w.offset())
	}
}

// concludeFailed gives the verdict on a failed walk of a known version. It looks
// for the checksum, which shows whether the file is intact all the same.
func (w *walker) concludeFailed() {
	w.concludeStopped()
	if w.version < firstWithChecksum {
		w.drain()
		return
	}
	found := w.findEnd()
	if w.Verdict == Truncated {
		switch found {
		case ChecksumOK:
			w.conclude(Damaged, "a record runs past the end of the file, at offset %d", w.offset())
		case ChecksumNone:
			return
		default:
			// A truncated file may by chance end in what looks like an end mark and a checksum.
			w.Problem += ", or a length in it is damaged"
			return
		}
	}
	w.Checksum = found
	if found == ChecksumOK && !w.testedOnRealFiles() {
		w.conclude(TooNew, "%s holds what this program cannot read yet: %s", w.Header, w.Problem)
	}
}

// concludeUnknown gives the verdict on a version newer than any we know. Only the
// checksum can be checked.
func (w *walker) concludeUnknown() {
	w.Checksum = w.findEnd()
	if w.Checksum == ChecksumOK || w.Checksum == ChecksumZero {
		w.concludeTooNew()
		return
	}
	w.Checksum = ChecksumBad
	w.conclude(Damaged, "the file, in the unknown format %s, has no matching checksum at its end, at offset %d",
		w.Header, w.offset())
}

// findEnd is findChecksum, except that a frame's checksum stands in for a zero CRC.
func (w *walker) findEnd() Checksum {
	found := w.findChecksum()
	if found == ChecksumZero && w.frameHasChecksum {
		return ChecksumOK
	}
	return found
}

// findChecksum looks for the end of a file that cannot be walked: an end mark
// followed by the CRC of all before it. It stops there, or else at the very end.
func (in *input) findChecksum() Checksum {
	in.resume()
	for in.need(footerSize) {
		// Release the parsed bytes, so that in.crc covers all before the buffer.
		in.release()
		in.need(footerSize)
		end, found := searchFooter(in.buf, in.crc)
		in.pos = end
		if found {
			return ChecksumOK
		}
	}
	// The failed walk may have run over the end. A CRC over data and their own
	// checksum is zero, which shows a match after the fact.
	in.drain()
	switch {
	case in.tail[0] != opEnd:
		return ChecksumNone
	case in.crc == 0:
		return ChecksumOK
	case binary.LittleEndian.Uint64(in.tail[1:]) == 0:
		return ChecksumZero
	}
	return ChecksumBad
}

// searchFooter looks in buf for an end mark with a matching checksum; crc covers
// all before buf. It returns the end of that checksum, or else where the search must go on.
func searchFooter(buf []byte, crc uint64) (end int, found bool) {
	limit := len(buf) - checksumSize
	searched := 0
	for {
		i := bytes.IndexByte(buf[searched:limit], opEnd)
		if i < 0 {
			return limit, false
		}
		afterMark := searched + i + 1
		crc = CRC64(crc, buf[searched:afterMark])
		if crc == binary.LittleEndian.Uint64(buf[afterMark:]) {
			return afterMark + checksumSize, true
		}
		searched = afterMark
	}
}
