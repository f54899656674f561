package rdb

import (
	"bufio"
	"errors"
	"io"
	"math"
)

// A rewriter is an editor that writes a whole dump.
type rewriter struct {
	editor
	dst io.Writer
	sum uint64 // the CRC of all that was sent to dst

	// keyStart is where in out the records of the current key begin, while holding is set.
	keyStart int
	// expired says that the current key is left out.
	expired bool
}

// Rewrite copies the dump in r with its expiries changed, and reads r to its
// end. The copy is never compressed as a whole, and always has a checksum. It
// lacks the replication position, because its data no longer matches that position.
// After an error, what was written is no dump.
func Rewrite(w io.Writer, r io.Reader, ttl TTL) error {
	e := &rewriter{editor: editor{ttl: ttl}, dst: w}
	e.flush = e.send
	e.beginValue = e.beginRecord

	src := bufio.NewReaderSize(r, bufferSize)
	if err := e.edit(src, e.writeHeader, e.rewriteRecord); err != nil {
		return err
	}
	if err := discardTrailing(src); err != nil {
		return err
	}
	e.putByte(opEnd)
	e.put64(CRC64(e.sum, e.out))
	e.send(e.out)
	return e.err
}

// discardTrailing reads what follows a dump, and fails if that is commands.
func discardTrailing(src *bufio.Reader) error {
	next, err := src.ReadByte()
	switch {
	case errors.Is(err, io.EOF):
		// Nothing follows.
	case err != nil:
		return err
	case next == '*', next == '#':
		return errors.New("commands follow the dump, so it is an AOF, whose expiries cannot be changed in place")
	}
	_, err = io.Copy(io.Discard, src)
	return err
}

func (e *rewriter) send(p []byte) {
	e.sum = CRC64(e.sum, p)
	if e.err == nil {
		_, e.err = e.dst.Write(p)
	}
}

func (e *rewriter) writeHeader() {
	f := format{valkey: e.valkey, version: max(e.version, oldestWritten)}
	e.write([]byte(f.header()))
}

// beginRecord writes a record's first byte, and the name that was read for the record.
func (e *rewriter) beginRecord(op byte) {
	e.putByte(op)
	e.putStrings(e.keyName)
}

func (e *rewriter) rewriteRecord(op byte) {
	isCommand := op == opValkeyCommand && e.valkey
	describesKey := op == opIdle || op == opFrequency || e.isKeyMetadata(op) || e.isNoEvict(op)
	if describesKey {
		e.holdKey()
	}
	switch {
	case e.layout(op) != nil:
		e.rewriteKey(op)
	case op == opExpiry, op == opExpirySeconds:
		e.rewriteExpiry(op)
	case op == opAux:
		e.rewriteAux()
	case isCommand && e.ttl.changes():
		e.failf("it holds commands from a forkless save, whose expiries cannot be changed; " +
			"load it into a server and save again")
	default:
		e.copyRecord(op)
	}
}

func (e *rewriter) copyRecord(op byte) {
	var next key
	e.putByte(op)
	e.copyPart(func(w *walker) { w.readRecord(op, &next) })
}

// holdKey keeps the records of the current key in out, so that the key can still be left out.
func (e *rewriter) holdKey() {
	if !e.holding {
		e.write(nil) // This is the last chance to flush what came before the key.
		e.holding = true
		e.keyStart = len(e.out)
	}
}

func (e *rewriter) rewriteKey(typ byte) {
	e.holdKey()
	expiring := e.expiringLayout(typ)
	switch {
	case e.expired:
		e.readRecord(typ, &key{})
	case expiring != nil && e.ttl.changes():
		// A listpack is in memory anyway, and stripAndLeaveOut holds other values if it must.
		e.keyName = e.readString(e.keyName)
		e.holding = expiring.packed
		e.editExpiries(typ, expiring, e.ttl.Mode == TTLDrop)
	default:
		e.holding = false
		e.copyRecord(typ)
	}
	if e.expired || e.emptied {
		e.out = e.out[:e.keyStart]
	}
	e.holding = false
	e.expired = false
	e.emptied = false
}

func (e *rewriter) rewriteExpiry(op byte) {
	var next key
	e.readRecord(op, &next)
	e.expired = e.ttl.leavesOut(next.expiryMS)
	if e.ttl.Mode != TTLDrop {
		e.write([]byte{opExpiry})
		e.put64(uint64(e.ttl.moved(next.expiryMS, math.MaxInt64)))
	}
}

// rewriteAux copies an aux field, unless it is part of the replication position.
func (e *rewriter) rewriteAux() {
	e.keyName = e.readString(e.keyName)
	switch string(e.keyName) {
	case auxReplID, auxReplOffset, auxReplDB:
		e.skipString()
	default:
		e.beginRecord(opAux)
		e.copyPart((*walker).skipString)
	}
}
