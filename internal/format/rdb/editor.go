package rdb

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"math"
)

// oldestWritten is the oldest version that a rewritten dump or a payload claims.
const oldestWritten = 6

// An editor is a walk that writes. It copies some parts and replaces others.
type editor struct {
	*walker
	ttl TTL
	// beginValue starts the output of a value, once the value's new type byte is known.
	beginValue func(typ byte)
	// lost names what the new form of a value could not hold.
	lost string
	// err is the error of whatever takes the output. It ends the walk.
	err error

	out []byte
	// flush, if set, is given out whenever out has grown large.
	flush func([]byte)
	// holding puts off flush, while a part of out may yet be taken back.
	holding bool
	// emptied says that every element of the current value was left out.
	emptied bool
	// writeFunc is the method write, bound only once because binding allocates.
	writeFunc func([]byte)

	keyName []byte

	templateNames map[uint64][][]byte // the field names of each hash template

	// Unpacking reuses this memory.
	packed   []byte // the last listpack
	itemList        // the elements of the last blob
}

// edit calls afterHeader, and then editRecord for each record before the end mark.
// editRecord must read the rest of the record. edit fails unless the dump is valid.
func (e *editor) edit(r *bufio.Reader, afterHeader func(), editRecord func(op byte)) error {
	e.writeFunc = e.write
	e.templateNames = map[uint64][][]byte{}
	s, err := read(r, Options{}, func(w *walker) {
		e.walker = w
		if !w.readHeader() {
			return
		}
		if !w.known() {
			w.concludeTooNew()
			w.Problem += "; upgrade it"
			return
		}
		afterHeader()
		for op := w.u8(); op != opEnd && e.running(); op = w.u8() {
			editRecord(op)
		}
		w.verifyChecksum()
		if !w.ok() {
			w.concludeStopped()
		}
	})
	switch {
	case e.err != nil:
		return e.err
	case err != nil:
		return err
	case s.Verdict != Valid:
		return fmt.Errorf("cannot read the dump key by key: %s", s.Problem)
	}
	return nil
}

// running reports whether neither the input nor the output has failed.
func (e *editor) running() bool { return e.ok() && e.err == nil }

func (e *editor) write(p []byte) {
	e.out = append(e.out, p...)
	if e.flush != nil && !e.holding && len(e.out) >= bufferSize {
		e.flush(e.out)
		e.out = e.out[:0]
	}
}

// copyPart calls read, and writes the bytes that read parses.
func (e *editor) copyPart(read func(*walker)) {
	e.tee = e.writeFunc
	e.teeStart = e.pos
	read(e.walker)
	e.tee = nil
	e.write(e.buf[e.teeStart:e.pos])
}

// copyPartIf calls read, and writes the bytes that read parses only if they are wanted.
func (e *editor) copyPartIf(wanted bool, read func(*walker)) {
	if wanted {
		e.copyPart(read)
	} else {
		read(e.walker)
	}
}

// copyEach reads and writes a count, and then runs item that many times.
func (e *editor) copyEach(item func()) {
	n := e.length()
	e.putLength(n)
	e.times(n, item)
}

func (e *editor) putLength(n uint64) {
	switch {
	case n < 1<<6:
		e.out = append(e.out, byte(n))
	case n < 1<<14:
		e.out = append(e.out, length14Bit|byte(n>>8), byte(n))
	case n <= math.MaxUint32:
		e.out = append(e.out, length32Bit)
		e.out = binary.BigEndian.AppendUint32(e.out, uint32(n))
	default:
		e.out = append(e.out, length64Bit)
		e.out = binary.BigEndian.AppendUint64(e.out, n)
	}
}

func (e *editor) putByte(b byte) { e.out = append(e.out, b) }
func (e *editor) put64(n uint64) { e.out = binary.LittleEndian.AppendUint64(e.out, n) }

func (e *editor) putStrings(all ...[]byte) {
	for _, s := range all {
		e.putLength(uint64(len(s)))
		e.write(s)
	}
}
