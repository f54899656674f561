package rdb

import "math"

// Opcodes. Any other byte at the start of a record is the type of a value.
const (
	opEnd           = 255
	opSelect        = 254
	opExpirySeconds = 253
	opExpiry        = 252
	opSizeHint      = 251
	opAux           = 250
	opFrequency     = 249
	opIdle          = 248
	opModuleAux     = 247
	opFunctionPreGA = 246
	opFunction      = 245
	opSlotHint      = 244

	opRedisKeyMeta  = 243
	opRedisTemplate = 242
	opRedisNoEvict  = 241

	opValkeySlotImport = 243
	opValkeyCommand    = 242

	// Redis Enterprise writes these. Each is followed by one length.
	opEnterpriseA = 107
	opEnterpriseB = 121
)

const clusterSlots = 16384

// A key is one key of the dump, with what the records before it said about it.
type key struct {
	name     []byte // cut to MaxText, and valid until the next record
	typ      Type
	expires  bool
	expiryMS int64
	size     int64
}

// readRecords reads through the end mark.
func (w *walker) readRecords() {
	var next key
	for w.ok() {
		op := w.u8()
		if op == opEnd {
			return
		}
		w.readRecord(op, &next)
	}
}

// readRecord reads the rest of the record that starts with op, which is not the end
// mark. It notes in next what the record says about the next key.
func (w *walker) readRecord(op byte, next *key) {
	switch op {
	case opExpiry:
		next.expires = true
		next.expiryMS = int64(w.u64())
	case opExpirySeconds:
		seconds := int32(w.u32())
		next.expires = true
		next.expiryMS = int64(seconds) * 1000
	case opFrequency:
		w.skip(1)
	case opIdle:
		w.length()
	case opSelect:
		w.readSelect()
	case opSizeHint:
		w.skipLengths(2) // keys, keys with an expiry
	case opSlotHint:
		w.skipSlot()
		w.skipLengths(2) // keys, keys with an expiry
	case opAux:
		w.readAux()
	case opModuleAux:
		w.readModuleAux()
	case opFunction, opFunctionPreGA:
		w.readFunction(op)
	default:
		if l := w.layout(op); l != nil {
			w.readKey(l, next)
			w.fieldExpiries = w.fieldExpiries || w.expiringLayout(op) != nil
			*next = key{}
		} else {
			w.readFamilyRecord(op)
		}
	}
}

func (w *walker) readSelect() {
	index := w.length()
	if index > math.MaxInt32 {
		w.failf("database number %d is out of range", index)
		return
	}
	w.tally.selectDatabase(int(index))
}

// readKey reads a name and a value, whose type byte was just read.
func (w *walker) readKey(l *layout, k *key) {
	start := w.offset() - 1
	k.name = w.readText(&w.name)
	k.typ = l.typ
	l.read(w)
	k.size = w.offset() - start
	if !w.ok() {
		return
	}
	if counted := w.tally.add(k); !counted {
		w.failf("more than %d databases hold keys", maxDatabases)
	}
}

// These functions recognise the opcodes whose meaning depends on the family and the version.

func (f format) isKeyMetadata(op byte) bool { return op == opRedisKeyMeta && !f.valkey }
func (f format) isSlotImport(op byte) bool  { return op == opValkeySlotImport && f.valkey }

func (f format) isTemplate(op byte) bool {
	return op == opRedisTemplate && !f.valkey && f.version >= firstWithTemplates
}

func (f format) isNoEvict(op byte) bool {
	return op == opRedisNoEvict && !f.valkey && f.version >= firstWithNoEvict
}

func (f format) isEnterprise(op byte) bool {
	return !f.valkey && (op == opEnterpriseA || op == opEnterpriseB)
}

func (f format) isCommand(op byte) bool {
	return op == opValkeyCommand && f.valkey && f.version >= firstWithCommands
}

// readFamilyRecord reads the opcodes on which Redis and Valkey differ.
func (w *walker) readFamilyRecord(op byte) {
	switch {
	case w.isKeyMetadata(op):
		w.readKeyMetadata()
	case w.isTemplate(op):
		w.readTemplate()
	case w.isNoEvict(op):
		// The opcode is the whole record.
	case w.isEnterprise(op):
		w.Enterprise = true
		w.length()
	case w.isSlotImport(op):
		w.skipSlotImport()
	case w.isCommand(op):
		w.skipCommand()
	case w.dragonfly:
		w.failf("record type %d is private to Dragonfly and not supported", op)
	default:
		w.failf("unknown record type %d", op)
	}
}

func (w *walker) skipSlot() {
	if slot := w.length(); slot >= clusterSlots {
		w.failf("cluster slot %d is out of range", slot)
	}
}

func (w *walker) skipSlotImport() {
	w.skipString() // the job's name
	w.each(func() {
		w.skipSlot() // the first of a range
		w.skipSlot() // the last
	})
}

func (w *walker) readFunction(op byte) {
	if op == opFunctionPreGA {
		w.skipStrings(2) // name and engine
		hasDescription := w.readFlag()
		if hasDescription {
			w.skipString()
		}
	}
	w.skipString() // source code
	if w.ok() {
		w.tally.functions++
	}
}

// readFlag reads a length that must be 0 or 1.
func (w *walker) readFlag() bool {
	n := w.length()
	if n > 1 {
		w.failf("a flag is %d", n)
	}
	return n == 1
}

func (w *walker) readTemplate() {
	id := w.length()
	fields := w.length()
	w.times(fields, w.skipString)
	w.defineTemplate(id, fields)
}

func (w *walker) defineTemplate(id, fields uint64) {
	w.templates[id] = fields
	if len(w.templates) > maxTemplates {
		w.failf("more than %d hash templates", maxTemplates)
	}
}

const malformedCommand = "malformed embedded command"

// skipCommand passes over a write that a forkless Valkey save embedded as RESP.
func (w *walker) skipCommand() {
	arguments := w.readRESPLength('*')
	w.times(arguments, func() {
		size := w.readRESPLength('$')
		w.skip(size)
		w.skipCRLF()
	})
}

// readRESPLength reads a line such as *3 or $5.
func (w *walker) readRESPLength(mark byte) (n uint64) {
	const maxDigits = 18 // so that n cannot overflow
	if first := w.u8(); first != mark {
		w.failf(malformedCommand)
		return 0
	}
	digits := 0
	for digits < maxDigits && isDigit(w.peekByte()) {
		n = 10*n + uint64(w.u8()-'0')
		digits++
	}
	if digits == 0 {
		w.failf(malformedCommand)
		return 0
	}
	w.skipCRLF()
	return n
}

func (w *walker) skipCRLF() {
	if end := w.take(2); string(end) != "\r\n" {
		w.failf(malformedCommand)
	}
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
