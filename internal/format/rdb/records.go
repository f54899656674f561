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
	opEarlyFunction = 246
	opFunction      = 245
	opSlotHint      = 244

	opRedisKeyMeta  = 243
	opRedisTemplate = 242
	opRedisNoEvict  = 241

	opValkeySlotImport = 243
	opValkeyCommand    = 242

	opEnterpriseA = 107
	opEnterpriseB = 121
)

const (
	clusterSlots   = 16384
	maxKeyMetadata = 7
)

// A key is one key of the dump, with what the records before it said about it.
type key struct {
	name     []byte // cut to MaxText, and valid until the next record
	typ      Type
	expires  bool
	expiryMS int64
	size     int64
}

// records reads through the end mark.
func (w *walker) records() {
	var next key
	for w.ok() && w.record(w.u8(), &next) {
	}
}

// record reads the record that starts with op, and reports whether more follow.
func (w *walker) record(op byte, next *key) bool {
	switch op {
	case opEnd:
		return false
	case opExpiry:
		next.expires, next.expiryMS = true, int64(w.u64())
	case opExpirySeconds:
		next.expires, next.expiryMS = true, int64(int32(w.u32()))*1000
	case opFrequency:
		w.skip(1)
	case opIdle:
		w.length()
	case opSelect:
		if index := w.length(); index > math.MaxInt32 {
			w.failf("database number %d is out of range", index)
		} else {
			w.tally.selectDatabase(int(index))
		}
	case opSizeHint:
		w.skipLengths(2)
	case opSlotHint:
		w.slot()
		w.skipLengths(2)
	case opAux:
		w.aux()
	case opModuleAux:
		w.moduleAux()
	case opFunction, opEarlyFunction:
		w.function(op)
	default:
		if l := w.layout(op); l != nil {
			w.key(l, next)
			*next = key{}
		} else {
			w.familyRecord(op)
		}
	}
	return true
}

// key reads a name and a value, whose type byte was just read.
func (w *walker) key(l *layout, k *key) {
	start := w.offset() - 1
	k.name, k.typ = w.text(&w.name), l.typ
	l.read(w)
	k.size = w.offset() - start
	if w.ok() && !w.tally.add(k) {
		w.failf("more than %d databases hold keys", maxDatabases)
	}
}

// familyRecord reads the opcodes on which Redis and Valkey differ.
func (w *walker) familyRecord(op byte) {
	switch redis := !w.valkey; {
	case redis && op == opRedisKeyMeta:
		w.keyMetadata()
	case redis && op == opRedisTemplate && w.version >= 15:
		w.template()
	case redis && op == opRedisNoEvict && w.version >= 16:
	case redis && (op == opEnterpriseA || op == opEnterpriseB):
		w.Enterprise = true
		w.length()
	case w.valkey && op == opValkeySlotImport:
		w.skipString()
		w.each(func() { w.slot(); w.slot() })
	case w.valkey && op == opValkeyCommand && w.version >= 81:
		w.command()
	case w.dragonfly:
		w.failf("record type %d is private to Dragonfly and not supported", op)
	default:
		w.failf("unknown record type %d", op)
	}
}

func (w *walker) slot() {
	if slot := w.length(); slot >= clusterSlots {
		w.failf("cluster slot %d is out of range", slot)
	}
}

func (w *walker) function(op byte) {
	if op == opEarlyFunction {
		w.skipStrings(2) // name and engine
		if w.flag() {
			w.skipString() // description
		}
	}
	w.skipString()
	if w.ok() {
		w.tally.functions++
	}
}

func (w *walker) flag() bool {
	n := w.length()
	if n > 1 {
		w.failf("a flag is %d", n)
	}
	return n == 1
}

func (w *walker) template() {
	id, fields := w.length(), w.length()
	w.times(fields, w.skipString)
	if w.templates[id] = fields; len(w.templates) > maxTemplates {
		w.failf("more than %d hash templates", maxTemplates)
	}
}

// command reads a write that a forkless Valkey save embedded as RESP.
func (w *walker) command() {
	w.times(w.respCount('*'), func() {
		w.skip(w.respCount('$'))
		if string(w.take(2)) != "\r\n" {
			w.failf("malformed embedded command")
		}
	})
}

func (w *walker) respCount(mark byte) (n uint64) {
	good, digits := w.u8() == mark, 0
	for ; good && digits < 18 && w.peekByte()-'0' <= 9; digits++ {
		n = 10*n + uint64(w.u8()-'0')
	}
	if !good || digits == 0 || string(w.take(2)) != "\r\n" {
		w.failf("malformed embedded command")
	}
	return n
}

func (w *walker) keyMetadata() {
	n := w.length()
	if n > maxKeyMetadata {
		w.failf("a key has %d kinds of metadata", n)
	}
	w.times(n, func() {
		// A server without the module may drop metadata that has bit 0 set.
		if class := w.u32(); class&1 == 0 {
			w.needModule(moduleName{uint64(class >> 8), 4})
		}
		w.moduleItems()
	})
	if w.layout(w.peekByte()) == nil {
		w.failf("no key follows a key's metadata")
	}
}

func (w *walker) moduleID() { w.needModule(moduleName{w.length() >> 10, 9}) }

func (w *walker) needModule(name moduleName) {
	w.module = name
	if w.ok() && !w.tally.addModule(name) {
		w.failf("more than %d modules", maxModules)
	}
}

func (w *walker) moduleAux() {
	w.moduleID()
	if w.length() != moduleUnsigned {
		w.failf("module data does not say when to load it")
	}
	w.length()
	w.moduleItems()
}

// The tags of the items in which modules save their data.
const (
	moduleEnd = iota
	moduleSigned
	moduleUnsigned
	moduleFloat
	moduleDouble
	moduleString
)

func (w *walker) moduleItems() {
	for {
		switch tag := w.length(); tag {
		case moduleEnd:
			return
		case moduleSigned, moduleUnsigned:
			w.length()
		case moduleFloat:
			w.skip(4)
		case moduleDouble:
			w.skip(8)
		case moduleString:
			w.skipString()
		default:
			w.failf("unknown tag %d in module data", tag)
		}
	}
}
