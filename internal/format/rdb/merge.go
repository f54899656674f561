package rdb

import (
	"bufio"
	"io"
	"time"
)

// A Name is a key as a Selection sees it.
type Name struct {
	DB int
	// Key is valid only during the call.
	Key []byte
	// Expiry is zero for a key that does not expire.
	Expiry time.Time
}

// A Selection is a dump, and the keys to take from it.
type Selection struct {
	Dump io.Reader
	Keep func(Name) bool
}

// The aux fields in which a cluster's node describes its slots.
const (
	auxRedisSlotImport  = "cluster-asm-task"
	auxValkeySlotStates = "cluster-slot-states"
	auxValkeySlotHint   = "slot-info"
)

// A merger is a rewriter that writes the keys of several dumps as one dump.
type merger struct {
	rewriter
	// written is the format of the first dump, and so of the result.
	written format
	isFirst bool
	keep    func(Name) bool
	next    Name
}

// Merge writes one dump with the selected keys of all dumps, which must not select a name twice.
// Functions and module data come from the first dump. The result says nothing of slots or
// replication, since its data is no longer that of one node. After an error, what was written is no dump.
func Merge(w io.Writer, first Selection, others ...Selection) error {
	m := &merger{rewriter: rewriter{dst: w}, isFirst: true}
	m.flush = m.send
	if err := m.add(first); err != nil {
		return err
	}
	m.isFirst = false
	for _, other := range others {
		if err := m.add(other); err != nil {
			return err
		}
	}
	m.putByte(opEnd)
	m.put64(CRC64(m.sum, m.out))
	m.send(m.out)
	return m.err
}

func (m *merger) add(s Selection) error {
	m.keep = s.Keep
	m.next = Name{}
	return m.edit(bufio.NewReaderSize(s.Dump, bufferSize), m.beginDump, m.mergeRecord)
}

func (m *merger) beginDump() {
	if m.isFirst {
		m.written = m.format
		m.writeHeader()
		return
	}
	if m.valkey != m.written.valkey || m.version > m.written.version {
		m.failf("the keys of a %s dump cannot go into a %s dump", m.header(), m.written.header())
	}
}

func (m *merger) mergeRecord(op byte) {
	describesKey := op == opIdle || op == opFrequency || m.isKeyMetadata(op) || m.isNoEvict(op)
	describesSlots := op == opSlotHint || m.isSlotImport(op)
	switch {
	case m.layout(op) != nil:
		m.mergeKey(m.layout(op), op)
	case op == opExpiry, op == opExpirySeconds:
		var k key
		m.holdKey()
		m.putByte(op)
		m.copyPart(func(w *walker) { w.readRecord(op, &k) })
		m.next.Expiry = time.UnixMilli(k.expiryMS)
	case describesKey:
		m.holdKey()
		m.copyRecord(op)
	case op == opSelect:
		m.copyRecord(op)
		m.next.DB = m.tally.index
	case m.isCommand(op), m.isTemplate(op) && !m.isFirst:
		m.failf("record type %d cannot be merged into another dump", op)
	case describesSlots, !m.isFirst:
		m.readRecord(op, &key{})
	case op == opAux:
		m.mergeAux()
	default:
		m.copyRecord(op)
	}
}

func (m *merger) mergeKey(l *layout, typ byte) {
	m.holdKey()
	m.keyName = m.readString(m.keyName)
	m.next.Key = m.keyName
	kept := m.ok() && m.keep(m.next)
	m.holding = false
	if kept {
		m.beginRecord(typ)
	} else {
		m.out = m.out[:m.keyStart]
	}
	m.copyPartIf(kept, l.read)
	m.next.Expiry = time.Time{}
}

func (m *merger) mergeAux() {
	m.keyName = m.readString(m.keyName)
	switch string(m.keyName) {
	case auxReplID, auxReplOffset, auxReplDB, auxRedisSlotImport, auxValkeySlotStates, auxValkeySlotHint:
		m.skipString()
	default:
		m.beginRecord(opAux)
		m.copyPart((*walker).skipString)
	}
}

// ImportsSlots reports whether a dump was made while its node imported slots in an atomic
// migration. Such a dump has keys that another node still owns. It reads up to the first database.
func ImportsSlots(r io.Reader) (imports bool) {
	_, _ = read(bufio.NewReader(r), Options{}, func(w *walker) { // A full walk reports what is wrong.
		if !w.readHeader() || !w.known() {
			return
		}
		for op := w.u8(); w.ok() && op != opSelect && op != opEnd && !imports; op = w.u8() {
			imports = w.readsSlotImport(op)
		}
	})
	return imports
}

// readsSlotImport reads a record, and reports whether it describes an import of slots.
func (w *walker) readsSlotImport(op byte) bool {
	if op != opAux {
		w.readRecord(op, &key{})
		return w.isSlotImport(op)
	}
	name := w.readText(&w.name)
	value := w.readText(&w.value)
	return string(name) == auxRedisSlotImport && len(value) > 0
}
