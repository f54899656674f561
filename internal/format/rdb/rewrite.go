package rdb

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"math"
)

// Rewrite copies the dump in r with its expiries changed, and reads r to its
// end. The copy is never compressed as a whole, always has a checksum, and lacks
// the replication position, at which the data no longer stands. After an error,
// what was written is no dump.
func Rewrite(w io.Writer, r io.Reader, ttl TTL) error {
	src, e := bufio.NewReaderSize(r, bufferSize), &editor{ttl: ttl}
	var crc uint64
	e.spill = func(p []byte) {
		if crc = CRC64(crc, p); e.err == nil {
			_, e.err = w.Write(p)
		}
	}
	e.begin = func(typ byte) {
		e.out = append(e.out, typ)
		e.putStrings(e.keyName)
	}
	header := func() { e.write([]byte(format{e.valkey, max(e.version, oldestStamp)}.header())) }
	if err := e.edit(src, header, e.rewriteRecord); err != nil {
		return err
	}
	switch next, err := src.ReadByte(); {
	case errors.Is(err, io.EOF):
	case err != nil:
		return err
	case next == '*', next == '#':
		return errors.New("commands follow the dump, so it is an AOF, whose expiries cannot be changed in place")
	}
	if _, err := io.Copy(io.Discard, src); err != nil {
		return err
	}
	e.out = append(e.out, opEnd)
	e.spill(binary.LittleEndian.AppendUint64(e.out, CRC64(crc, e.out)))
	return e.err
}

func (e *editor) rewriteRecord(op byte) {
	var next key
	switch x := e.expiring(op); {
	case op == opExpiry, op == opExpirySeconds:
		if e.record(op, &next); e.ttl.Mode != TTLDrop {
			e.write([]byte{opExpiry})
			e.put64(uint64(e.ttl.moved(next.expiryMS, math.MaxInt64)))
		}
	case op == opAux:
		e.keyName = e.whole(e.keyName)
		if name := string(e.keyName); name == "repl-id" || name == "repl-offset" || name == "repl-stream-db" {
			e.skipString()
		} else {
			e.begin(op)
			e.keep((*walker).skipString)
		}
	case op == opValkeyCommand && e.valkey && e.ttl.changes():
		e.failf("it holds commands from a forkless save, whose expiries cannot be changed; load it into a server and save again")
	case x != nil && e.layout(op) != nil && e.ttl.changes():
		e.keyName = e.whole(e.keyName)
		e.retime(op, x, e.ttl.Mode == TTLDrop)
	default:
		e.out = append(e.out, op)
		e.keep(func(w *walker) { w.record(op, &next) })
	}
}
